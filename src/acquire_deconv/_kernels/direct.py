"""Convolution by direct sums, for a PSF that is separable or has few nonzero values.

The target is made in blocks that fit the cache. A block's source, with its margins, is copied into
working memory. There it is one flat array, so a pass of taps is a single loop with no edges; what
it computes across the ends of rows is never copied out.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._kernels.jit import inlined, kernel
from acquire_deconv._kernels.parallel import over_ranges, scratch
from acquire_deconv._kernels.simd import (
    LANES,
    Pointer,
    load,
    load_first,
    pointer,
    splat,
    store,
    store_first,
)
from acquire_deconv._types import Array, Shape

_RUN = 8 * LANES  # as many sums at once as keep the multipliers busy
_BLOCK_PIXELS = 1 << 15


class _Plan(NamedTuple):
    corners: Array  # of the blocks
    block: tuple[int, int, int]
    margins: tuple[int, int, int]
    pitch: int
    firsts: Array  # each pass's first tap, and the number of taps
    offsets: Array  # rising within a pass
    weights: Array


def passes_of(psf: Array, dtype: DTypeLike) -> list[Array]:
    """Volumes whose convolution is ``psf``: a line an axis if that holds to round-off."""
    total, long = psf.sum(), [axis for axis in range(3) if psf.shape[axis] > 1]
    lines = [psf.sum(tuple({0, 1, 2} - {axis}), keepdims=True) / total for axis in long]
    error = np.abs(reduce(np.multiply, lines, total) - psf).sum() / total
    if len(lines) < 2 or error > max(float(np.finfo(dtype).eps), 1e-14):
        return [psf]
    return [total * lines[0], *lines[1:]]


@inlined
def _copy_row(row: Pointer, columns: Array, x0: int, width: int, into: Pointer) -> None:
    x = 0
    while x < width:
        first, count = columns[x0 + x], min(width - x, LANES)
        if first >= 0 and columns[x0 + x + count - 1] == first + count - 1:
            store(into, x, load_first(row, first, count))
            x += count
        else:
            into[x] = row[first] if first >= 0 else 0
            x += 1


@inlined
def _correlate(data: Pointer, count: int, offsets: Pointer, weights: Pointer, taps: int) -> None:
    """``data[i] = sum(weights * data[i + offsets])``; in place, as no offset is negative."""
    for at in range(0, count, _RUN):
        a = b = c = d = e = f = g = h = splat(data, 0)
        for tap in range(taps):
            values, weight = pointer(data, at + offsets[tap]), splat(data, weights[tap])
            a, b = a + weight * load(values, 0), b + weight * load(values, LANES)
            c, d = c + weight * load(values, 2 * LANES), d + weight * load(values, 3 * LANES)
            e, f = e + weight * load(values, 4 * LANES), f + weight * load(values, 5 * LANES)
            g, h = g + weight * load(values, 6 * LANES), h + weight * load(values, 7 * LANES)
        store(data, at, a)
        store(data, at + LANES, b)
        store(data, at + 2 * LANES, c)
        store(data, at + 3 * LANES, d)
        store(data, at + 4 * LANES, e)
        store(data, at + 5 * LANES, f)
        store(data, at + 6 * LANES, g)
        store(data, at + 7 * LANES, h)


@kernel
def _filter_blocks(
    start: int,
    stop: int,
    source: Array,
    indices: tuple[Array, ...],
    plan: _Plan,
    work: Array,
    target: Array,
) -> None:
    planes, rows, columns = indices
    data, pitch = pointer(work, 0), plan.pitch
    height = plan.block[1] + plan.margins[1]
    for index in range(start, stop):
        z0, y0, x0 = plan.corners[index, 0], plan.corners[index, 1], plan.corners[index, 2]
        nz = min(plan.block[0], target.shape[0] - z0)
        ny = min(plan.block[1], target.shape[1] - y0)
        nx = min(plan.block[2], target.shape[2] - x0)
        for z in range(nz + plan.margins[0]):
            for y in range(ny + plan.margins[1]):
                plane, row = planes[z0 + z], rows[y0 + y]
                into = pointer(data, (z * height + y) * pitch)
                if plane < 0 or row < 0:
                    for x in range(0, pitch, LANES):
                        store(into, x, splat(data, 0))
                else:
                    line = pointer(source, (plane * source.shape[1] + row) * source.shape[2])
                    _copy_row(line, columns, x0, nx + plan.margins[2], into)
        count = ((nz + plan.margins[0] - 1) * height + ny + plan.margins[1]) * pitch
        for step in range(plan.firsts.size - 1):
            first, last = plan.firsts[step], plan.firsts[step + 1]
            count -= plan.offsets[last - 1]
            offsets, weights = pointer(plan.offsets, first), pointer(plan.weights, first)
            _correlate(data, count, offsets, weights, last - first)
        for z in range(nz):
            for y in range(ny):
                row = (z0 + z) * target.shape[1] + y0 + y
                line = pointer(target, row * target.shape[2] + x0)
                for x in range(0, nx, LANES):
                    store_first(line, x, nx - x, load(data, (z * height + y) * pitch + x))


class DirectFilter:
    """Correlation with each of ``passes`` in turn, keeping the pixels that need no padding.

    It acts on ``source[np.ix_(*indices)]``, where an index is at most 1 above the one before it,
    and -1 stands for zeros.
    """

    def __init__(self, passes: Sequence[Array], indices: Sequence[Array], dtype: DTypeLike) -> None:
        self._indices = tuple(np.ascontiguousarray(each, np.int64) for each in indices)
        mz, my, mx = (sum(taps.shape[axis] - 1 for taps in passes) for axis in range(3))
        shape = tuple(len(each) - m for each, m in zip(indices, (mz, my, mx), strict=True))
        nz, ny, nx = block = _block_shape(shape, (mz, my, mx))
        pitch = -(-(nx + mx) // LANES) * LANES
        starts = [range(0, length, side) for length, side in zip(shape, block, strict=True)]
        offsets = [np.argwhere(taps) @ ((ny + my) * pitch, pitch, 1) for taps in passes]
        self._plan = _Plan(
            np.array(list(product(*starts)), np.int64),
            (nz, ny, nx),
            (mz, my, mx),
            pitch,
            np.cumsum([0, *map(len, offsets)]),
            np.concatenate(offsets),
            np.concatenate([taps[taps != 0] for taps in passes]).astype(dtype),
        )
        self._size = (nz + mz) * (ny + my) * pitch + _RUN
        lengths = self._size - np.cumsum([each[-1] for each in offsets])
        self.multiplications = len(self._plan.corners) * int(lengths @ np.diff(self._plan.firsts))

    def apply(self, source: Array, target: Array) -> None:
        """Write the result into ``target``, which must not overlap ``source``."""

        def blocks(start: int, stop: int) -> None:
            work = scratch(self._size, target.dtype)
            _filter_blocks(start, stop, source, self._indices, self._plan, work, target)

        over_ranges(blocks, len(self._plan.corners), target.size)


def _block_shape(shape: Shape, margins: Shape) -> Shape:
    """Halve the side that loses least by it, until the block is small or mostly margin."""
    block, overheads = list(shape), (margins[0] + 1, margins[1] + 1, margins[2] + 2 * LANES)
    while prod(block) > _BLOCK_PIXELS:
        axis = min(range(3), key=lambda axis: overheads[axis] / block[axis])
        if block[axis] < 3 * overheads[axis]:
            break
        block[axis] = -(-block[axis] // 2)
    return tuple(block)
