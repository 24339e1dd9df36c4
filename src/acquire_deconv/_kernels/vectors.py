"""Pixelwise kernels that any solver may need. Sums are in double precision."""

import numpy as np

from acquire_deconv._kernels.jit import at, kernel
from acquire_deconv._types import Array, Map


@kernel
def dot(left: Array, right: Map) -> float:
    """``sum(left * right)``."""
    total = 0.0
    for i in range(left.size):
        total += np.float64(left[i]) * at(right, i)
    return total


@kernel
def combine(out: Array, base: Array, step: float, direction: Array) -> None:
    """``out = base + step * direction``; ``out`` is an array of its own."""
    for i in range(out.size):
        out[i] = base[i] + step * direction[i]


@kernel
def add_multiple(out: Array, step: float, direction: Array) -> None:
    """``out += step * direction``."""
    for i in range(out.size):
        out[i] += step * direction[i]


@kernel
def multiply(out: Array, factor: Map) -> None:
    """``out *= factor``."""
    for i in range(out.size):
        out[i] *= at(factor, i)


@kernel
def separation(new: Array, old: Array) -> tuple[float, float]:
    """The squared norms of ``new - old`` and of ``old``."""
    apart = size = 0.0
    for i in range(new.size):
        apart += np.float64(new[i] - old[i]) ** 2
        size += np.float64(old[i]) ** 2
    return apart, size


@kernel
def follow(new: Array, old: Array) -> tuple[float, float]:
    """As `separation`, and then copy ``new`` into ``old``."""
    apart = size = 0.0
    for i in range(new.size):
        apart += np.float64(new[i] - old[i]) ** 2
        size += np.float64(old[i]) ** 2
        old[i] = new[i]
    return apart, size
