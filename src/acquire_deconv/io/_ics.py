"""The Image Cytometry Standard, which Huygens and DIPlib write.

The header is lines of words, and its first two bytes are the separators of words and of lines. In
version 1 the pixels are in an ``.ids`` file. In version 2 they follow the line ``end``, unless the
header names another source.
"""

import gzip
import os
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import (
    UNNAMED,
    Series,
    choose_series,
    micrometres,
    per_channel,
    positive,
    seconds,
)
from acquire_deconv.io._found import Found
from acquire_deconv.io._image import Optics
from acquire_deconv.io._lazy import RawArray
from acquire_deconv.io._optics import airy_units

Header = dict[str, list[str]]

_LONGEST_HEADER = 2**22
_MOST_DEFLATION = 1032  # the ratio that no deflate stream exceeds
_LETTERS = {
    **{letter.lower(): letter for letter in "XYZTC"},
    **dict.fromkeys(["ch", "channel", "channels", "p", "probe", "tensor"], "C"),
    "time": "T",
}
# libics documents the pinhole's radius in µm and Huygens gives it in nm. No pinhole is near this.
_LARGEST_RADIUS_IN_MICROMETRES = 20


def open_ics(path: Path, series: Series) -> Found:
    choose_series({0: ""}, series)
    if path.name.lower().endswith((".ids", ".ids.gz")):
        path = _beside(path.with_suffix("") if path.suffix.lower() == ".gz" else path, ".ics")
    header, end = _read_header(path)
    try:
        order = [name.lower() for name in header["layout order"]]
        sizes = dict(enumerate(map(int, header["layout sizes"][: len(order)])))
        bits = sizes.pop(order.index("bits"))
    except (KeyError, ValueError):
        raise InputError("its header does not give the order and sizes of its axes") from None
    if len(sizes) != len(order) - 1 or min(sizes.values(), default=0) < 1:
        raise InputError(f"its header gives the axes {order} the sizes {header['layout sizes']}")
    # The first axis varies fastest. Huygens lists five, however many it uses.
    axes = [n for n in reversed(sizes) if sizes[n] > 1 or order[n] in ("x", "y")]
    letters = "".join(_LETTERS.get(order[n], UNNAMED) for n in axes)
    data = _pixels(path, header, end, [sizes[n] for n in axes], _dtype(header, bits))
    found = Found(data, letters, files=(path, data.path))
    scales = zip(
        order, header.get("parameter scale", []), header.get("parameter units", []), strict=False
    )
    steps = {_LETTERS.get(name, UNNAMED): (scale, unit) for name, scale, unit in scales}
    found.steps = {letter: micrometres(*step) for letter, step in steps.items()}
    found.time_step = seconds(*steps["T"]) if "T" in steps else None
    found.optics = _optics(header)
    return found


def _read_header(path: Path) -> tuple[Header, int | None]:
    """The values under keys such as "layout sizes", and the byte after the line ``end``."""
    with path.open("rb") as file:
        text = file.read(_LONGEST_HEADER).decode("latin-1")
    # A header that was written in Windows's text mode has CR before each LF.
    space, newline = text[:1], "\n" if text[1:3] == "\r\n" else text[1:2]
    if not text[2:].lstrip("\n").startswith(f"ics_version{space}"):
        raise InputError("it is not an ICS header")
    header: Header = {}
    end = 0
    for line in text.split(newline):
        end += len(line) + 1
        words = [word for word in line.rstrip("\r").split(space) if word]
        if words == ["end"]:
            return header, end
        length = 3 if words[1:2] == ["s_params"] else 2
        header[" ".join(words[:length])] = words[length:]
    if "ics_version 1.0" not in header and "source file" not in header:
        raise InputError("the file is truncated: its header has no end")
    return header, None


def _word(header: Header, key: str, default: str = "") -> str:
    return next(iter(header.get(key, [])), default)


def _dtype(header: Header, bits: int) -> np.dtype[Any]:
    form = _word(header, "representation format", "integer")
    integer = "u" if _word(header, "representation sign") == "unsigned" else "i"
    kind = {"integer": integer, "real": "f"}.get(form)
    if kind is None or bits not in ((32, 64) if kind == "f" else (8, 16, 32, 64)):
        raise InputError(f"it holds {bits}-bit {form} values, which are not supported")
    rising = [str(place + 1) for place in range(bits // 8)]
    order = header.get("representation byte_order", rising)[: len(rising)]
    if bits > 8 and order not in (rising, rising[::-1]):
        raise InputError(f"its byte order, {' '.join(order)}, is not supported")
    return np.dtype(f"{'<' if order == rising else '>'}{kind}{bits // 8}")


def _pixels(
    path: Path, header: Header, end: int | None, shape: list[int], dtype: np.dtype[Any]
) -> RawArray:
    if "source file" in header:
        source, offset = path.parent / _word(header, "source file"), _word(header, "source offset")
    elif end is None or "ics_version 1.0" in header:
        source, offset = _beside(path, ".ids", ".ids.gz"), ""
    else:
        source, offset = path, str(end)
    if not source.is_file():
        raise InputError(f"{source.name}, which holds its pixels, is missing")
    compression = _word(header, "representation compression", "uncompressed")
    if compression == "gzip" or source.suffix.lower() == ".gz":
        return _GzippedArray(source, shape, dtype, int(offset or 0))
    if compression != "uncompressed":
        raise InputError(f"its compression, {compression}, is not supported; gzip is")
    return RawArray(source, shape, dtype, int(offset or 0))


def _beside(path: Path, *suffixes: str) -> Path:
    cased = (path.with_suffix(case(end)) for end in suffixes for case in (str.lower, str.upper))
    if found := next((file for file in cased if file.is_file()), None):
        return found
    raise InputError(f"{path.with_suffix(suffixes[0]).name}, its other half, is missing")


class _GzippedArray(RawArray):
    """One gzip stream from byte `start`. To reach a region, all before it is unpacked."""

    def __init__(self, path: Path, shape: list[int], dtype: np.dtype[Any], start: int) -> None:
        self._start = start
        super().__init__(path, shape, dtype, 0)

    def _require_whole(self) -> None:
        with self.path.open("rb") as file:
            packed = file.seek(0, os.SEEK_END) - self._start
            file.seek(-min(4, file.tell()), os.SEEK_END)
            stated = int.from_bytes(file.read(), "little")
        # A whole stream ends with its length. Any other is unpacked to see.
        if self.end <= packed * _MOST_DEFLATION:
            with self._open() as stream:
                if stated == self.end % 2**32 or stream.seek(self.end) == self.end:
                    return
        raise InputError(f"the file is truncated: its header describes shape {self.shape}")

    @contextmanager
    def _open(self) -> Iterator[BufferedIOBase]:
        with self.path.open("rb") as file:
            file.seek(self._start)
            with gzip.GzipFile(fileobj=file) as stream:
                yield stream
                if stream.tell() == self.end:
                    stream.read(1)  # which compares the checksum


def _optics(header: Header) -> Optics:
    def values(name: str) -> list[float | None]:
        return [positive(word) for word in header.get(f"sensor s_params {name}", [])]

    na, emission = positive(_word(header, "sensor s_params NumAperture")), values("LambdaEm")
    diameters = (
        radius and 2 * radius / (1 if radius < _LARGEST_RADIUS_IN_MICROMETRES else 1000)
        for radius in values("PinholeRadius")
    )
    # Huygens writes a radius for a widefield microscope too.
    has_pinhole = not any("IncohWF" in kind for kind in header.get("sensor type", []))
    pinholes = (airy_units(*each, na) for each in zip(diameters, emission, strict=False))
    return Optics(
        na=na,
        immersion_index=positive(_word(header, "sensor s_params RefrInxLensMedium")),
        emission=per_channel(emission),
        excitation=per_channel(values("LambdaEx")),
        pinhole=per_channel(pinholes) if has_pinhole else (),
    )
