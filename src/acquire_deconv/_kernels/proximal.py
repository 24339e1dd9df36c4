"""Pixelwise kernels of the methods that work on the exact norm."""

import numpy as np

from acquire_deconv._kernels.jit import at, kernel
from acquire_deconv._types import Array, Map


@kernel
def primal_point(
    x: Array, gradient: Array, pull: Array, scaling: Map, step: float, out: Array
) -> tuple[float, float]:
    """``out = max(x - step * scaling * (gradient + pull), 0)``.

    With d = ``out - x``, returns ``gradient · d + |d|² / (2 step scaling)`` and ``pull · out``.
    """
    zero = x.dtype.type(0)
    linear = squares = pairing = 0.0
    for i in range(x.size):
        point = max(x[i] - step * at(scaling, i) * (gradient[i] + pull[i]), zero)
        move = point - x[i]
        out[i] = point
        linear += np.float64(gradient[i]) * move
        squares += np.float64(move / at(scaling, i)) * move
        pairing += np.float64(pull[i]) * point
    return linear + squares / (2.0 * step), pairing


@kernel
def extrapolate(old: Array, new: Array, momentum: float) -> None:
    """``old = new + momentum * (new - old)``."""
    for i in range(old.size):
        old[i] = new[i] + momentum * (new[i] - old[i])


@kernel
def ascend_on_bound(x: Array, dual: Array, step: float, pull: Array) -> None:
    """Step the multiplier of ``x >= 0``, and add twice the new one less the old to ``pull``."""
    zero = x.dtype.type(0)
    for i in range(x.size):
        moved = min(dual[i] + step * x[i], zero)
        pull[i] += moved + moved - dual[i]
        dual[i] = moved
