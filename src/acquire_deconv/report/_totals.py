"""What takes a pass over every pixel: the flux, and a reduced picture of the whole."""

from collections.abc import Iterator
from math import prod

import numpy as np

from acquire_deconv._types import Array, Region, Shape
from acquire_deconv.report._subject import Subject, in_result_units

_SLAB_PIXELS = 1 << 20


def flux(subject: Subject, region: Region) -> tuple[float, float]:
    """The sums of the data, in the result's units, and of the result, over the good pixels."""
    before = after = 0.0
    for slab in _slabs(region, 1):
        light = in_result_units(subject.observed(slab))
        good = np.isfinite(light)
        before += float(light[good].sum())
        after += float(subject.restored(slab)[good].sum())
    return before, after


def overview(subject: Subject, side: int) -> tuple[Array, Array]:
    """Before and after, averaged over squares and, for a stack, along Z."""
    step = -(-max(subject.shape[-2:]) // side)
    slabs = list(_slabs(whole(subject.shape), step))
    before = [_reduced(in_result_units(subject.observed(slab)), step) for slab in slabs]
    after = [_reduced(subject.restored(slab), step) for slab in slabs]
    return np.concatenate(before), np.concatenate(after)


def whole(shape: Shape) -> Region:
    return tuple(slice(0, length) for length in shape)


def _slabs(region: Region, multiple: int) -> Iterator[Region]:
    """Cut a region into bands of rows, each a multiple of so many."""
    axis = max(len(region) - 2, 0)
    rows = region[axis]
    row_size = prod(part.stop - part.start for part in region) // (rows.stop - rows.start)
    count = max(_SLAB_PIXELS // (row_size * multiple), 1) * multiple
    for start in range(rows.start, rows.stop, count):
        yield (*region[:axis], slice(start, min(start + count, rows.stop)), *region[axis + 1 :])


def _reduced(values: Array, step: int) -> Array:
    def summed(layer: Array) -> Array:
        plane: Array = layer.reshape(-1, *layer.shape[-2:]).sum(axis=0)
        for axis, length in enumerate(plane.shape):
            plane = np.add.reduceat(plane, np.arange(0, length, step), axis)
        return plane

    totals, counts = summed(np.nan_to_num(values)), summed(np.isfinite(values))
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)
