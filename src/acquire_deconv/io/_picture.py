"""PNG and JPEG pictures."""

from pathlib import Path

import numpy as np

from acquire_deconv.io._conventions import Series, choose_series
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import require_memory


def open_picture(path: Path, series: Series) -> Found:
    import imagecodecs
    from PIL.JpegImagePlugin import JpegImageFile
    from PIL.PngImagePlugin import PngImageFile

    choose_series({0: ""}, series)
    with path.open("rb") as file:
        is_png = file.read(4) == b"\x89PNG"
    notes = []
    # The plugins are called directly so that the limit on size is the free memory, as elsewhere.
    with PngImageFile(path) if is_png else JpegImageFile(path) as picture:
        require_memory((picture.height, picture.width, len(picture.getbands())), np.uint16)
        if is_png:
            picture.verify()
            # Pillow would cut 16-bit colour to 8 bits.
            data = imagecodecs.png_decode(path.read_bytes())
        else:
            data = np.array(picture if picture.mode in ("L", "RGB") else picture.convert("RGB"))
            notes.append("JPEG has altered the values and their noise; prefer the original file")
    if data.ndim == 3 and data.shape[2] in (2, 4):
        data = data[..., 0] if data.shape[2] == 2 else data[..., :3]
        notes.append("the transparency channel is left out")
    return Found(data, "YXS"[: data.ndim], notes=tuple(notes))
