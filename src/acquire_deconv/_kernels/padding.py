"""Extend a volume past its edges by tables of indices, and the adjoint of that."""

import numpy as np

from acquire_deconv._kernels.jit import kernel
from acquire_deconv._kernels.parallel import over_ranges
from acquire_deconv._types import Array


def extend(volume: Array, sources: tuple[Array, ...], out: Array) -> None:
    """``out = volume[np.ix_(*sources)]``."""
    rows = out.shape[0] * out.shape[1]
    over_ranges(lambda start, stop: _extend(start, stop, volume, sources, out), rows, out.size)


def fold(extended: Array, sources: tuple[Array, ...], out: Array) -> None:
    """Add each extended pixel back where it came from."""
    rows = out.shape[1]
    over_ranges(lambda start, stop: _fold(start, stop, extended, sources, out), rows, out.size)


@kernel
def _extend(start: int, stop: int, volume: Array, sources: tuple[Array, ...], out: Array) -> None:
    planes, rows, columns = sources
    for index in range(start, stop):
        z, y = index // rows.size, index % rows.size
        source, target = volume[planes[z], rows[y]], out[z, y]
        for x in range(columns.size):
            target[x] = source[np.uintp(columns[x])]  # unsigned, so that it is not checked for sign


@kernel
def _fold(start: int, stop: int, extended: Array, sources: tuple[Array, ...], out: Array) -> None:
    planes, rows, columns = sources
    for z in range(out.shape[0]):
        for y in range(start, stop):
            for x in range(out.shape[2]):
                out[z, y, x] = 0
    for z in range(planes.size):
        for y in range(rows.size):
            if start <= rows[y] < stop:
                source, target = extended[z, y], out[planes[z], rows[y]]
                for x in range(columns.size):
                    target[np.uintp(columns[x])] += source[x]
