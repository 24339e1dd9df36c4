"""Pixelwise kernels of scaled gradient projection.

``lower`` is 0 for the image and minus infinity for unconstrained unknowns. ``shift * normal`` is
the flux constraint's multiplier term; the shift is 0 without that constraint.
"""

import numpy as np

from acquire_deconv._kernels.jit import at, kernel
from acquire_deconv._types import Array, Map


@kernel
def direction(
    x: Array,
    gradient: Array,
    scaling: Map,
    step: float,
    normal: Map,
    shift: float,
    lower: float,
    out: Array,
) -> tuple[float, float, float]:
    """``out = max(x - step * scaling * (gradient - shift * normal), lower) - x``.

    Returns ``gradient · out``, ``normal · out`` and the latter's derivative by the shift.
    """
    slope = flux = growth = 0.0
    for i in range(x.size):
        length, along = step * at(scaling, i), at(normal, i)
        free, bound = length * (shift * along - gradient[i]), lower - x[i]
        move = max(free, bound)
        out[i] = move
        slope += np.float64(gradient[i]) * move
        flux += np.float64(along) * move
        growth += np.float64(length * along * along) if free >= bound else 0.0
    return slope, flux, growth


@kernel
def tangent(
    x: Array, gradient: Array, normal: Map, shift: float, lower: float
) -> tuple[float, float, float]:
    """For v = ``shift * normal - gradient`` kept from pointing out of the bound:

    ``v · v``, ``normal · v`` and the latter's derivative by the shift.
    """
    squares = flux = growth = 0.0
    for i in range(x.size):
        along = np.float64(at(normal, i))
        value = shift * along - gradient[i]
        inside = 1.0 if (x[i] > lower) | (value > 0) else 0.0
        squares += inside * value * value
        flux += inside * value * along
        growth += inside * along * along
    return squares, flux, growth


@kernel
def split_scaling(
    x: Array, sensitivity: Map, stiffness: Array, least: float, most: float, out: Array
) -> None:
    """``out = x / (sensitivity + stiffness * x)``, kept between ``least`` and ``most``."""
    tiny = x.dtype.type(1e-30)
    for i in range(x.size):
        out[i] = min(max(x[i] / (at(sensitivity, i) + stiffness[i] * x[i] + tiny), least), most)


@kernel
def secant_sums(step: Array, change: Array, scaling: Array) -> tuple[float, float, float, float]:
    """s'C⁻²s, s'C⁻¹v, s'Cv and v'C²v: the parts of the two Barzilai-Borwein steplengths."""
    long_top = long_bottom = short_top = short_bottom = 0.0
    for i in range(step.size):
        divided, multiplied = np.float64(step[i] / scaling[i]), np.float64(change[i] * scaling[i])
        long_top += divided * divided
        long_bottom += divided * change[i]
        short_top += multiplied * step[i]
        short_bottom += multiplied * multiplied
    return long_top, long_bottom, short_top, short_bottom
