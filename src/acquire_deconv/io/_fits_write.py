"""Write FITS. The header is built apart from the pixels."""

import gzip
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from acquire_deconv.io._image import MICROMETRE, Image, steps_of
from acquire_deconv.io._record import SOFTWARE

RECORD_KEYWORD = "ACQUIRE"
BLOCK = 2880

# Cards on the old storage or the old values.
_STALE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|NEXTEND|PCOUNT|GCOUNT|GROUPS|INHERIT|EXTNAME|EXTVER"
    r"|BSCALE|BZERO|BLANK|ZBLANK|CHECKSUM|DATASUM|ZHECKSUM|ZDATASUM|DATAMIN|DATAMAX|DATAMEAN"
    rf"|GOODMIN|GOODMAX|GOODMEAN|LONGSTRN|{RECORD_KEYWORD}"
)
_BITPIX = {"uint8": 8, "int16": 16, "int32": 32, "int64": 64, "float32": -32, "float64": -64}
_WIDER = {"bool": "uint8", "int8": "int16", "uint16": "int32", "uint32": "int64"}


def is_stale(keyword: str) -> bool:
    return _STALE.fullmatch(keyword) is not None


def fits_axes(image: Image) -> str:
    """The image's letters in stored order: viewers expect rows and columns last."""
    if image.header is not None and "S" not in image.axes:
        return image.axes
    return "".join(sorted(image.axes, key=lambda letter: "YX".find(letter)))


def fits_dtype(image: Image) -> np.dtype[Any]:
    """The stored type: big-endian, and wide enough to need no BZERO."""
    name = np.dtype(image.data.dtype).name
    return np.dtype(name if name in _BITPIX else _WIDER.get(name, "float64")).newbyteorder(">")


def fits_header(image: Image, record: str) -> Any:
    """The complete primary header of `image`, whose axes are in stored order."""
    from astropy.io import fits

    header = fits.Header([("SIMPLE", True), ("BITPIX", _BITPIX[fits_dtype(image).name])])
    header["NAXIS"] = len(image.axes)
    for number, length in enumerate(reversed(image.data.shape), start=1):
        header[f"NAXIS{number}"] = length
    header["EXTEND"] = True
    if image.header is None:
        _add_calibration(header, image)
    else:
        for card in image.header.copy().cards:
            if not is_stale(card.keyword):
                header.append(card, end=True)
    header["LONGSTRN"] = ("OGIP 1.0", "long strings go on in CONTINUE cards")
    header[RECORD_KEYWORD] = record
    header.add_history(f"Written by {SOFTWARE}; settings in {RECORD_KEYWORD}")
    return header


def encode_header(header: Any) -> bytes:
    """The header's blocks. Cards that came malformed from the input are kept, without remark."""
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        return bytes(header.tostring().encode("ascii", "replace"))


def encode_wcs_tables(image: Image) -> bytes:
    """The extensions that follow the padded pixels."""
    from astropy.io import fits

    if not image.wcs_tables:
        return b""
    kinds = {"IMAGE": fits.ImageHDU, "BINTABLE": fits.BinTableHDU}
    tables = [kinds[header["XTENSION"]](data, header) for header, data in image.wcs_tables]
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(buffer, output_verify="silentfix+ignore")
    return buffer.getvalue()[BLOCK:]


def write_fits(path: Path, image: Image, record: str) -> None:
    with path.open("wb") as file:
        _write(file, image, record)


def write_gzipped_fits(path: Path, image: Image, record: str) -> None:
    with path.open("wb") as file, gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
        _write(packed, image, record)


def _write(file: io.BufferedIOBase, image: Image, record: str) -> None:
    values, dtype = np.asarray(image.data), fits_dtype(image)
    file.write(encode_header(fits_header(image, record)))
    for index in np.ndindex(values.shape[:-2]):
        file.write(values[index].astype(dtype).tobytes())
    file.write(bytes(-values.size * dtype.itemsize % BLOCK))
    file.write(encode_wcs_tables(image))


def _add_calibration(header: Any, image: Image) -> None:
    """Give an image from another format its voxel size as linear world coordinates."""
    units = {MICROMETRE: "um", "arcsec": "arcsec"}
    steps = steps_of(image) if image.unit in units else {}
    for number, letter in enumerate(reversed(image.axes), start=1):
        if letter in steps:
            header[f"CTYPE{number}"] = letter
            header[f"CUNIT{number}"] = units[str(image.unit)]
            header[f"CDELT{number}"] = steps[letter]
            header[f"CRPIX{number}"] = 1.0
            header[f"CRVAL{number}"] = 0.0
    for number, name in enumerate(image.channel_names, start=1):
        # A header holds only printable ASCII; the record has the exact names.
        header[f"CHAN{number}"] = name.encode("unicode_escape").decode("ascii")
