"""The ``demo`` command: simulate a specimen, restore it, and draw before and after."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING

from acquire_deconv._cli.terminal import say
from acquire_deconv._errors import InputError

if TYPE_CHECKING:
    from collections.abc import Mapping

    import numpy as np

SIZE = 256
PSF_FWHM = 4.5  # pixels
PHOTONS_PER_PIXEL = 50
SIGNATURE = "acquire-deconv demo"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("acquire-deconv-demo.png"),
        metavar="PNG",
        help="where to write the picture (default: %(default)s)",
    )
    add("--overwrite", action="store_true", help="replace a file that the demo did not make")
    add("--seed", type=int, default=0, help="each seed gives another specimen")


def run(arguments: argparse.Namespace) -> int:
    from acquire_deconv import psf, restore, simulate
    from acquire_deconv.io._atomic import atomic, check_destination

    output: Path = arguments.output
    if output.suffix.lower() != ".png":
        raise InputError(f"cannot write {output}: end its name in .png")
    overwrite = arguments.overwrite or _is_earlier_demo(output)
    check_destination(output, overwrite=overwrite)

    blur = psf.airy(PSF_FWHM, shape=(33, 33))
    scene = simulate.specimen(SIZE + len(blur) - 1, seed=arguments.seed)
    seen = simulate.observe(
        scene, blur, photons=PHOTONS_PER_PIXEL * SIZE**2, boundary="open", seed=arguments.seed
    )
    say(f"Simulated a cell: {SIZE} × {SIZE} pixels, {PHOTONS_PER_PIXEL} photons a pixel.")
    start = time.perf_counter()
    restored = restore(seen.image.astype("float32"), blur).image
    say(f"Restored it with no parameters in {time.perf_counter() - start:.1f} s.")

    before, after = (simulate.relative_error(image, seen.truth) for image in (seen.image, restored))
    say(f"Relative error before: {before:.3f}")
    say(f"Relative error after:  {after:.3f}")
    panels = {
        f"Before (error {before:.3f})": seen.image,
        f"After (error {after:.3f})": restored,
        "Truth": seen.truth,
    }
    with atomic(output, overwrite=overwrite) as partial:
        _draw(panels, partial)
    say(f"Wrote {output}")
    return 0


def _is_earlier_demo(path: Path) -> bool:
    from PIL import Image

    try:
        with Image.open(path) as picture:
            return picture.info.get("Software") == SIGNATURE
    except OSError:
        return False


def _draw(panels: Mapping[str, np.ndarray], path: Path) -> None:
    """Draw the images side by side, on one linear intensity scale."""
    import numpy as np
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 4.4), dpi=128, layout="constrained")
    top = float(np.quantile(panels["Truth"], 0.995))
    for axes, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        shown = axes.imshow(image, cmap="magma", vmin=0, vmax=top, interpolation="nearest")
        axes.set_title(title)
        axes.set_axis_off()
    figure.colorbar(shown, ax=figure.axes, label="photons a pixel", extend="max", pad=0.01)
    figure.savefig(path, format="png", metadata={"Software": SIGNATURE})
