"""Extend a volume past its edges by tables of indices, and the adjoint of that."""

from acquire_deconv._kernels.jit import kernel
from acquire_deconv._types import Array


@kernel
def extend(start: int, stop: int, volume: Array, sources: tuple[Array, ...], out: Array) -> None:
    """``out = volume[np.ix_(*sources)]``, for a range of rows of ``out``."""
    planes, rows, columns = sources
    for index in range(start, stop):
        z, y = index // rows.size, index % rows.size
        source, target = volume[planes[z], rows[y]], out[z, y]
        for x in range(columns.size):
            target[x] = source[columns[x]]


@kernel
def fold(start: int, stop: int, extended: Array, sources: tuple[Array, ...], out: Array) -> None:
    """Add each extended pixel back where it came from, for a range along y of ``out``."""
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
                    target[columns[x]] += source[x]
