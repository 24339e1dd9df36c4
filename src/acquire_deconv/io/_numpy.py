"""NumPy's ``.npy`` and ``.npz`` files."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import Series, choose_series, unnamed_axes
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import byte_count, require_memory
from acquire_deconv.io._image import Image
from acquire_deconv.io._lazy import RawArray, native
from acquire_deconv.io._record import apply_record

_PICKLE_MARK = b"\x80"


def open_npy(path: Path, series: Series) -> Found:
    choose_series({0: ""}, series)
    with path.open("rb") as file:
        if file.peek(1).startswith(_PICKLE_MARK):
            raise InputError("it holds pickled Python objects, which are never loaded")
        shape, fortran_order, dtype = _header(file)
        data = RawArray(path, shape, dtype, file.tell(), fortran_order)
        found = Found(data, unnamed_axes(len(shape)))
        file.seek(data.end)
        if file.peek(1).startswith(npy.MAGIC_PREFIX[:1]):
            shape, _, dtype = _header(file)
            if dtype.kind == "S" and shape == ():
                apply_record(found, file.read(dtype.itemsize).decode("ascii", "replace"))
    return found


def open_npz(path: Path, series: Series) -> Found:
    with zipfile.ZipFile(path) as archive:
        images = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = _header(file)
                if dtype.kind in "buif" and byte_count(shape, np.uint8) > 1:
                    images[member] = shape, dtype
        names = dict(enumerate(member.removesuffix(".npy") for member in images))
        number = choose_series(names, series)
        member = f"{names[number]}.npy"
        require_memory(*images[member])
        with archive.open(member) as file:
            data = native(npy.read_array(file, allow_pickle=False))
    return Found(data, unnamed_axes(data.ndim), number, names)


def write_npy(path: Path, image: Image, record: str) -> None:
    """Write the pixels and then the record, as a second array that `numpy.load` leaves unread."""
    values = np.ascontiguousarray(image.data)
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, npy.header_data_from_array_1_0(values))
        # Unlike `tofile`, `write` reports why it failed, such as a full disk.
        file.write(values.data)
        np.save(file, np.array(record.encode("ascii")))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = npy.read_magic(file)
    return npy.read_array_header_1_0(file) if major == 1 else npy.read_array_header_2_0(file)
