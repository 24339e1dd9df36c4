"""Multiply a volume by smooth weights, which are kept for only a few of its rows."""

from typing import NamedTuple

from acquire_deconv._kernels.jit import kernel
from acquire_deconv._kernels.parallel import over_ranges
from acquire_deconv._types import Array


class Weights(NamedTuple):
    """``lines[z, node, x]``, linear between the nodes. A single plane stands for all planes.

    ``places`` says where each row of the volume lies among the nodes.
    """

    lines: Array
    places: Array


def weigh(source: Array, weights: Weights, target: Array, *, add: bool) -> None:
    """``target = weights * source``, or with ``add``, ``target += weights * source``."""
    rows = source.shape[0] * source.shape[1]
    over_ranges(lambda a, b: _weigh(a, b, source, *weights, target, add), rows, source.size)


@kernel
def _weigh(
    start: int, stop: int, source: Array, lines: Array, places: Array, target: Array, add: bool
) -> None:
    for row in range(start, stop):
        z, y = divmod(row, len(places))
        plane, node = lines[min(z, len(lines) - 1)], int(places[y])
        before, after = plane[node], plane[min(node + 1, len(plane) - 1)]
        share, values, out = lines.dtype.type(places[y] - node), source[z, y], target[z, y]
        if add:
            for x in range(len(out)):
                out[x] += values[x] * (before[x] + share * (after[x] - before[x]))
        else:
            for x in range(len(out)):
                out[x] = values[x] * (before[x] + share * (after[x] - before[x]))
