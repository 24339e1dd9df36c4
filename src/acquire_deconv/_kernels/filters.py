"""Short filters along one axis of a contiguous array, mirrored about its outer edges."""

from collections.abc import Callable
from math import prod

import numpy as np

from acquire_deconv._kernels.jit import inlined, kernel
from acquire_deconv._kernels.parallel import over_ranges
from acquire_deconv._types import Array

_COLUMNS = 512  # filtered together, so that their running sums stay in the cache


def running_mean(values: Array, axis: int, size: int) -> Array:
    """The mean of ``size`` neighbours; of an even number, one more lies before than after."""
    return _along(_running_mean, values, axis, size)


def three_taps(values: Array, axis: int, side: float) -> Array:
    """Filtered by the taps ``side, 1 - 2 side, side``."""
    return _along(_three_taps, values, axis, values.dtype.type(side))


def _along(run: Callable[..., None], values: Array, axis: int, setting: object) -> Array:
    shape = prod(values.shape[:axis]), values.shape[axis], prod(values.shape[axis + 1 :])
    source = np.require(values, None, ["C", "W"]).reshape(shape)
    target = np.empty(shape, values.dtype)
    bands = shape[0] * -(-shape[2] // _COLUMNS)
    over_ranges(lambda start, stop: run(start, stop, source, target, setting), bands, values.size)
    return target.reshape(values.shape)


@inlined
def _band(index: int, columns: int) -> tuple[int, int, int]:
    across = (columns + _COLUMNS - 1) // _COLUMNS
    first = index % across * _COLUMNS
    return index // across, first, min(first + _COLUMNS, columns)


@kernel
def _running_mean(start: int, stop: int, source: Array, target: Array, size: int) -> None:
    _, length, columns = source.shape
    mirrored, totals, share = np.empty(length + size, np.uintp), np.empty(_COLUMNS), 1 / size
    for at in range(mirrored.size):
        turned = (at - size // 2) % (2 * length)
        mirrored[at] = min(turned, 2 * length - 1 - turned)
    for index in range(start, stop):
        sheet, first, last = _band(index, columns)
        values, means = source[sheet], target[sheet]
        if columns == 1:
            total = 0.0
            for at in range(size):
                total += values[mirrored[at], 0]
            for at in range(length):
                means[at, 0] = total * share
                total += np.float64(values[mirrored[at + size], 0]) - values[mirrored[at], 0]
            continue
        for x in range(last - first):
            totals[x] = 0
        for at in range(size):
            row = values[mirrored[at], first:last]
            for x in range(row.size):
                totals[x] += row[x]
        for at in range(length):
            entering = values[mirrored[at + size], first:last]
            leaving, out = values[mirrored[at], first:last], means[at, first:last]
            for x in range(out.size):
                out[x] = totals[x] * share
            for x in range(out.size):
                totals[x] += np.float64(entering[x]) - leaving[x]


@kernel
def _three_taps(start: int, stop: int, source: Array, target: Array, side: float) -> None:
    _, length, columns = source.shape
    for index in range(start, stop):
        sheet, first, last = _band(index, columns)
        if columns == 1 and length > 2:
            line, out = source[sheet].reshape(length), target[sheet].reshape(length)
            _blend(line[:-2], line[1:-1], line[2:], side, out[1:-1])
            out[0] = line[0] + side * (line[1] - line[0])
            out[-1] = line[-1] + side * (line[-2] - line[-1])
            continue
        values = source[sheet]
        for at in range(length):
            before = values[max(at - 1, 0), first:last]
            after = values[min(at + 1, length - 1), first:last]
            _blend(before, values[at, first:last], after, side, target[sheet, at, first:last])


@inlined
def _blend(before: Array, here: Array, after: Array, side: float, out: Array) -> None:
    for x in range(out.size):
        out[x] = here[x] + side * ((before[x] - here[x]) + (after[x] - here[x]))
