"""Arrays that stay in their file until they are sliced."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from io import BufferedIOBase
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._guards import (
    byte_count,
    reading,
    require_length,
    require_memory,
    require_real,
)

Box = tuple[slice, ...]

# Asking the system for its free memory costs more than reading a small piece.
_SMALL_READ = 2**24
_MOST_INTERLEAVED = 8


class LazyArray(ABC):
    """A read-only array in a file. It keeps nothing open or cached, so it can be pickled."""

    def __init__(self, path: Path, shape: Sequence[int], dtype: DTypeLike) -> None:
        require_real(np.dtype(dtype))
        self.path = path.absolute()
        self.shape = tuple(int(length) for length in shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that hold its pixels."""
        return (self.path,)

    @abstractmethod
    def read_box(self, box: Box) -> NDArray[Any]:
        """Read a non-empty region, given as one slice per axis with a start, a stop and no step."""

    def __getitem__(self, key: Any) -> NDArray[Any]:
        box, within = split_key(key, self.shape)
        shape = box_shape(box)
        if 0 in shape:
            return np.empty(shape, self.dtype)[within]
        with reading(self.path):
            if byte_count(shape, self.dtype) > _SMALL_READ:
                require_memory(shape, self.dtype)
            return native(self.read_box(box))[within]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype=dtype)

    def __repr__(self) -> str:
        return f"<{self.dtype} array of shape {self.shape} in {self.path.name!r}>"


class RawArray(LazyArray):
    """Uncompressed values in one run. They are read, not mapped, so no pages stay resident."""

    def __init__(
        self,
        path: Path,
        shape: Sequence[int],
        dtype: DTypeLike,
        offset: int,
        fortran_order: bool = False,
    ) -> None:
        super().__init__(path, shape, dtype)
        self._stored_dtype = np.dtype(dtype)
        self._offset = int(offset)
        self._fortran_order = fortran_order
        self.end = self._offset + byte_count(self.shape, dtype)
        self._require_whole()

    def _require_whole(self) -> None:
        require_length(self.path, self.end)

    def _open(self) -> AbstractContextManager[BufferedIOBase]:
        return self.path.open("rb")

    def read_box(self, box: Box) -> NDArray[Any]:
        if self._fortran_order:
            return self._read_runs(box[::-1], self.shape[::-1]).T
        return self._read_runs(box, self.shape)

    def _read_runs(self, box: Box, shape: tuple[int, ...]) -> NDArray[Any]:
        if shape and box_shape(box)[-1] < shape[-1] <= _MOST_INTERLEAVED:
            # One colour of interleaved pixels would take a read for each.
            return self._read_runs((*box[:-1], slice(0, shape[-1])), shape)[..., box[-1]].copy()
        values = np.empty(box_shape(box), self._stored_dtype)
        with self._open() as file:
            for start, index in byte_runs(box, shape, values.dtype):
                file.seek(self._offset + start)
                run = values[index].reshape(-1).view(np.uint8)
                if file.readinto(run.data) != run.size:
                    raise InputError("the file is truncated")
        return values


class PartArray(LazyArray):
    """Of a lazy array, one `place` along some axes, and the first `lengths` along others."""

    def __init__(
        self, whole: LazyArray, place: Mapping[int, int], lengths: Mapping[int, int]
    ) -> None:
        shape = [lengths.get(a, length) for a, length in enumerate(whole.shape) if a not in place]
        super().__init__(whole.path, shape, whole.dtype)
        self._whole, self._place = whole, place

    @property
    def files(self) -> tuple[Path, ...]:
        return self._whole.files

    def read_box(self, box: Box) -> NDArray[Any]:
        full = list(box)
        for axis, index in sorted(self._place.items()):
            full.insert(axis, slice(index, index + 1))
        return self._whole.read_box(tuple(full)).reshape(box_shape(box))


class DerivedArray(LazyArray):
    """A function of lazy arrays of one shape, pixel by pixel. The function must pickle."""

    def __init__(self, function: Callable[..., NDArray[Any]], *sources: LazyArray) -> None:
        dtype = function(*(np.zeros(1, source.dtype) for source in sources)).dtype
        super().__init__(sources[0].path, sources[0].shape, dtype)
        self._function, self._sources = function, sources

    def read_box(self, box: Box) -> NDArray[Any]:
        return self._function(*(native(source.read_box(box)) for source in self._sources))


def gather(
    box: Box, split: int, dtype: DTypeLike, read: Callable[[tuple[int, ...], Box], Any]
) -> NDArray[Any]:
    """Fill a box whose first `split` axes count planes, with `read(place, box in the plane)`."""
    values = np.empty(box_shape(box), dtype)
    for source, target in positions(box[:split]):
        values[target] = read(source, box[split:])
    return values


def byte_runs(
    box: Box, shape: tuple[int, ...], dtype: DTypeLike
) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each unbroken run of a box in a C-ordered array: its first byte, and its index in the box."""
    # From the last axis that is cut onwards, the box is one run of bytes.
    cut = max((a for a, length in enumerate(box_shape(box)) if length < shape[a]), default=0)
    strides = [byte_count(shape[axis + 1 :], dtype) for axis in range(len(shape))]
    for source, index in positions(box[:cut]):
        yield box[cut].start * strides[cut] + sum(map(operator.mul, source, strides)), index


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def positions(box: Box) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Each index of a box: counted in the whole array, and counted from the box's corner."""
    in_array = product(*(range(part.start, part.stop) for part in box))
    return zip(in_array, np.ndindex(box_shape(box)), strict=True)


def paste(block: NDArray[Any], corner: Sequence[int], values: NDArray[Any], box: Box) -> None:
    """Copy the part of a stored block that lies inside `box` into `values`, the box's pixels."""
    source, target = [], []
    for start, length, part in zip(corner, block.shape, box, strict=True):
        low = max(start, part.start)
        high = max(low, min(start + length, part.stop))
        source.append(slice(low - start, high - start))
        target.append(slice(low - part.start, high - part.start))
    values[tuple(target)] = block[tuple(source)]


def overlaps(corner: Sequence[int], shape: Sequence[int], box: Box) -> bool:
    return all(
        start < part.stop and part.start < start + length
        for start, length, part in zip(corner, shape, box, strict=True)
    )


def native(values: NDArray[Any]) -> NDArray[Any]:
    """Freshly read values in this machine's byte order, without a copy where possible."""
    if values.dtype.isnative:
        return values
    swapped = values.byteswap(inplace=values.flags.writeable)
    return swapped.view(values.dtype.newbyteorder("="))


def split_key(key: Any, shape: tuple[int, ...]) -> tuple[Box, tuple[int | slice, ...]]:
    """Split an index into the box to read and the index to apply to that box."""
    parts = list(key) if isinstance(key, tuple) else [key]
    if not any(part is Ellipsis for part in parts):
        parts.append(Ellipsis)
    if len(parts) - 1 > len(shape):
        raise IndexError(f"too many indices for an array of shape {shape}")
    gap = next(place for place, part in enumerate(parts) if part is Ellipsis)
    parts[gap : gap + 1] = [slice(None)] * (len(shape) - len(parts) + 1)
    box: list[slice] = []
    within: list[int | slice] = []
    for part, length in zip(parts, shape, strict=True):
        chosen = range(length)[part]
        if isinstance(chosen, range):
            ends = (chosen[0], chosen[-1]) if chosen else (0, -1)
            box.append(slice(min(ends), max(ends) + 1) if chosen else slice(0, 0))
            within.append(slice(None, None, chosen.step))
        else:
            box.append(slice(chosen, chosen + 1))
            within.append(0)
    return tuple(box), tuple(within)
