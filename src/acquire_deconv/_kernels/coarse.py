"""Between a volume and a copy of it that is coarser along y and x.

Along each of those axes a pixel lies between two neighbouring nodes, and has a weight on each.
"""

from typing import NamedTuple

import numpy as np

from acquire_deconv._kernels.jit import kernel
from acquire_deconv._kernels.parallel import over_ranges
from acquire_deconv._types import Array


class Links(NamedTuple):
    """For each pixel along an axis, the node before it, and its weights on that and the next."""

    nodes: Array
    before: Array
    after: Array


def gather(fine: Array, rows: Links, columns: Links, coarse: Array) -> None:
    """Each node becomes the weighted sum of its pixels."""
    over_ranges(lambda a, b: _gather(a, b, fine, *rows, *columns, coarse), len(fine), fine.size)


def add_spread(coarse: Array, rows: Links, columns: Links, fine: Array) -> None:
    """Add the adjoint of `gather`."""
    over_ranges(lambda a, b: _spread(a, b, coarse, *rows, *columns, fine), len(fine), fine.size)


@kernel
def _gather(
    start: int,
    stop: int,
    fine: Array,
    rows: Array,
    above: Array,
    below: Array,
    columns: Array,
    left: Array,
    right: Array,
    coarse: Array,
) -> None:
    lines = np.empty((coarse.shape[1], fine.shape[2]), fine.dtype)
    for z in range(start, stop):
        lines.fill(0)
        for y in range(rows.size):
            source, upper, lower = fine[z, y], lines[rows[y]], lines[rows[y] + 1]
            for x in range(source.size):
                upper[x] += above[y] * source[x]
            for x in range(source.size):
                lower[x] += below[y] * source[x]
        for y in range(lines.shape[0]):
            line, target = lines[y], coarse[z, y]
            target.fill(0)
            for x in range(line.size):
                target[np.uintp(columns[x])] += left[x] * line[x]
                target[np.uintp(columns[x] + 1)] += right[x] * line[x]


@kernel
def _spread(
    start: int,
    stop: int,
    coarse: Array,
    rows: Array,
    above: Array,
    below: Array,
    columns: Array,
    left: Array,
    right: Array,
    fine: Array,
) -> None:
    lines = np.empty((coarse.shape[1], fine.shape[2]), fine.dtype)
    for z in range(start, stop):
        for y in range(lines.shape[0]):
            line, source = lines[y], coarse[z, y]
            for x in range(line.size):
                node = np.uintp(columns[x])
                line[x] = left[x] * source[node] + right[x] * source[node + np.uintp(1)]
        for y in range(rows.size):
            target, upper, lower = fine[z, y], lines[rows[y]], lines[rows[y] + 1]
            first, second = above[y], below[y]
            for x in range(target.size):
                target[x] += first * upper[x] + second * lower[x]
