"""Write a file whose pixels come a region at a time, in any order and from any process.

The file is laid out first with a gap for the pixels, which lie uncompressed in one run. The record
is written twice, because how the run went is known only at its end.
"""

import gzip
import os
import platform
import shutil
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array, Shape
from acquire_deconv.io._atomic import atomic, writing
from acquire_deconv.io._fits_write import (
    BLOCK,
    encode_header,
    encode_wcs_tables,
    fits_dtype,
    fits_header,
)
from acquire_deconv.io._guards import byte_count
from acquire_deconv.io._image import Image
from acquire_deconv.io._lazy import Box, byte_runs
from acquire_deconv.io._record import encode_record
from acquire_deconv.io._tiff_write import TiffLayout, imagej_layout, ome_layout
from acquire_deconv.io._write import FITS_SUFFIXES, in_stored_order, output_suffix

_STRIP_BYTES = 1 << 22
_SPARE_RECORD = 4 * BLOCK  # for the warnings that a run adds
_CARD = 80
_LARGEST_PAGE = 1 << 16
# A byte-range lock belongs to the process, and goes when any of its threads closes the file.
_ONE_THREAD = threading.Lock()


@dataclass(frozen=True)
class RawCanvas:
    """The gap for the pixels, which takes ``canvas[box] = values``. It can be pickled."""

    path: Path
    axes: str
    shape: Shape
    dtype: np.dtype[Any]
    offset: int
    machine: str = field(default_factory=platform.node)

    @property
    def end(self) -> int:
        return self.offset + byte_count(self.shape, self.dtype)

    def __setitem__(self, box: Box, values: Array) -> None:
        stored = np.ascontiguousarray(values, self.dtype)
        runs = list(byte_runs(box, self.shape, self.dtype))
        first, (last, index) = runs[0][0], runs[-1]
        # Without a buffer, no byte of a neighbouring region is ever read or written.
        with _ONE_THREAD, writing(self.path), self.path.open("r+b", buffering=0) as file:
            self._lock(file, self.offset + first, self.offset + last + stored[index].nbytes)
            for start, index in runs:
                file.seek(self.offset + start)
                run = stored[index].reshape(-1).view(np.uint8).data
                while run:
                    run = run[file.write(run) :]

    def _lock(self, file: IO[bytes], start: int, stop: int) -> None:
        """Hold the pages of a span until the file is closed.

        An NFS client writes back whole pages, so without a lock one machine's copy of a page
        replaces the pixels that another has put there. Windows shares are coherent by themselves.
        """
        if sys.platform == "win32":
            return
        import fcntl

        start, stop = start - start % _LARGEST_PAGE, stop + -stop % _LARGEST_PAGE
        try:
            fcntl.lockf(file, fcntl.LOCK_EX, stop - start, start)
        except OSError as error:
            if platform.node() != self.machine:
                raise InputError(
                    f"cannot lock {self.path} ({error.strerror}), so several machines cannot "
                    "write it safely; write .ome.zarr, which needs no such locks"
                ) from error


# The gap, and a function that stores the last record.
Opened = tuple[RawCanvas, Callable[[str], None]]
Settings = Mapping[str, Any]


@contextmanager
def streaming(
    path: Path, image: Image, settings: Settings, *, overwrite: bool
) -> Iterator[tuple[RawCanvas, Callable[[Settings], None]]]:
    """Lay out a file for an image of this shape. It gets its name if the block ends well."""
    suffix = output_suffix(path)
    image = in_stored_order(image, suffix)
    with _uncompressed(path, overwrite) as plain:
        canvas, finish = _lay_out(suffix)(plain.absolute(), image, encode_record(image, settings))
        yield canvas, lambda last: finish(encode_record(image, last))


@contextmanager
def _uncompressed(path: Path, overwrite: bool) -> Iterator[Path]:
    with atomic(path, overwrite=overwrite) as partial:
        if not output_suffix(path).endswith(".gz"):
            yield partial
            return
        plain = partial.with_suffix(".plain.partial")
        try:
            yield plain
            with (
                plain.open("rb") as source,
                partial.open("wb") as file,
                gzip.GzipFile("", "wb", 6, file, mtime=0) as packed,
            ):
                shutil.copyfileobj(source, packed)
        finally:
            plain.unlink(missing_ok=True)


def _lay_out(suffix: str) -> Callable[[Path, Image, str], Opened]:
    if suffix in FITS_SUFFIXES:
        return _fits
    return _ome_tiff if suffix.startswith(".ome") else _npy if suffix == ".npy" else _imagej_tiff


def _ome_tiff(path: Path, image: Image, record: str) -> Opened:
    import tifffile

    def finish(last: str) -> None:
        tifffile.tiffcomment(path, ome_layout(image, last).keywords["description"])

    return _empty_tiff(path, ome_layout(image, record), bigtiff=True), finish


def _imagej_tiff(path: Path, image: Image, record: str) -> Opened:
    padded = record + " " * _SPARE_RECORD
    canvas = _empty_tiff(path, imagej_layout(image, padded), byteorder="<")

    def finish(last: str) -> None:
        # Past 4 GiB this format cannot point to the file's end, so the record stays in its place.
        with path.open("r+b") as file:
            file.seek(file.read(canvas.offset).index(padded.encode("utf-16-le")))
            if len(last) <= len(padded):
                file.write(last.ljust(len(padded)).encode("utf-16-le"))

    return replace(canvas, dtype=canvas.dtype.newbyteorder("<")), finish


def _empty_tiff(path: Path, layout: TiffLayout, **more: Any) -> RawCanvas:
    import tifffile

    row = byte_count(layout.shape[layout.axes.index("X") :], layout.dtype)
    place = tifffile.imwrite(
        path,
        shape=layout.shape,
        dtype=layout.dtype,
        rowsperstrip=max(1, _STRIP_BYTES // row),
        returnoffset=True,
        **{**layout.keywords, **more},
    )
    assert place is not None, "uncompressed strips lie in one run"
    return RawCanvas(path, layout.axes, layout.shape, layout.dtype, place[0])


def _fits(path: Path, image: Image, record: str) -> Opened:
    first = encode_header(fits_header(image, record))
    offset = len(first) + _SPARE_RECORD
    canvas = RawCanvas(path, image.axes, image.data.shape, fits_dtype(image), offset)

    def finish(last: str) -> None:
        header = encode_header(fits_header(image, last))
        header = header if len(header) <= canvas.offset else first
        end = len(header.rstrip()) // _CARD * _CARD
        with path.open("r+b") as file:
            file.write(header[:end] + b" " * (canvas.offset - len(header)) + header[end:])
            file.seek(canvas.end)
            file.write(bytes(-canvas.end % BLOCK) + encode_wcs_tables(image))

    path.touch()
    os.truncate(path, canvas.end)
    return canvas, finish


def _npy(path: Path, image: Image, record: str) -> Opened:
    shape, dtype = image.data.shape, np.dtype(image.data.dtype)
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(file, header)
        canvas = RawCanvas(path, image.axes, shape, dtype, file.tell())
        file.truncate(canvas.end)

    def finish(last: str) -> None:
        with path.open("ab") as file:
            np.save(file, np.array(last.encode("ascii")))

    return canvas, finish
