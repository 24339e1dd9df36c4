"""One channel, frame or plane of a larger array, read and written a region at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._types import Array, Region, Shape
from acquire_deconv.io._lazy import LazyArray, split_key


@dataclass(frozen=True, eq=False)
class Section:
    """Of an `array` whose axes are named `stored`, all of `axes`, at one `place` along the others.

    Along an axis that the array lacks, the section has length 1.
    """

    array: Any
    stored: str
    axes: str
    place: Mapping[str, int]

    @property
    def shape(self) -> Shape:
        sizes = dict(zip(self.stored, self.array.shape, strict=True))
        return tuple(sizes.get(letter, 1) for letter in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = np.dtype(self.array.dtype)
        return dtype

    def __getitem__(self, key: Any) -> Array:
        region, within = split_key(key, self.shape)
        values = np.asanyarray(self.array[self._box(region)])
        return _rearranged(values, self.stored, self.axes)[within]

    def __setitem__(self, region: Region, values: Array) -> None:
        self.array[self._box(region)] = _rearranged(values, self.axes, self.stored)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def _box(self, region: Region) -> Region:
        parts = dict(zip(self.axes, region, strict=True))
        for letter, length in zip(self.stored, self.array.shape, strict=True):
            index = self.place.get(letter, 0) if length > 1 else 0
            parts.setdefault(letter, slice(index, index + 1))
        return tuple(parts[letter] for letter in self.stored)


def is_in_file(array: Any) -> bool:
    """Whether another process can read the array for itself."""
    return isinstance(array.array if isinstance(array, Section) else array, LazyArray)


def _rearranged(values: Array, old: str, new: str) -> Array:
    """A view with other axes; those that go or come have length 1."""
    shared = values[tuple(slice(None) if letter in new else 0 for letter in old)]
    left = [letter for letter in old if letter in new]
    ordered = shared.transpose([left.index(letter) for letter in new if letter in old])
    return ordered[tuple(slice(None) if letter in old else np.newaxis for letter in new)]
