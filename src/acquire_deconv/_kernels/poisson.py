"""Pixelwise kernels of ``sum(weights * KL(blurred + background, counts))``."""

import numpy as np

from acquire_deconv._kernels.jit import at, inlined, kernel
from acquire_deconv._types import Array, Map

# The least expected value, relative to the brightest pixel: FFT round-off can be negative.
FLOOR = 1e-14
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


@inlined
def _log(value: float) -> float:
    """The logarithm of a positive number to 1e-15, in a form that vectorises as libm's cannot."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    t = (mantissa - 1.0) / (mantissa + 1.0)
    s = t * t
    tail = 1 / 11 + s * (1 / 13 + s * (1 / 15 + s * (1 / 17 + s / 19)))
    series = 1.0 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * tail))))
    return float(2.0 * t * series + exponent * 0.6931471805599453)


@kernel
def divergence(blurred: Array, counts: Array, background: Map, weights: Map) -> float:
    """The value, summed in double precision."""
    total = 0.0
    for i in range(blurred.size):
        expected, seen = np.float64(blurred[i]) + at(background, i), np.float64(counts[i])
        surprise = seen * _log(max(seen, 1e-100) / max(expected, FLOOR))
        total += at(weights, i) * (surprise + (expected - seen))
    return total


@kernel
def slope(blurred: Array, counts: Array, background: Map, weights: Map, out: Array) -> None:
    """The first derivative with respect to ``blurred``."""
    floor = blurred.dtype.type(FLOOR)
    for i in range(blurred.size):
        expected = max(blurred[i] + at(background, i), floor)
        out[i] = at(weights, i) * (expected - counts[i]) / expected


@kernel
def curvature(blurred: Array, counts: Array, background: Map, weights: Map, out: Array) -> None:
    """The second derivative with respect to ``blurred``."""
    floor = blurred.dtype.type(FLOOR)
    for i in range(blurred.size):
        expected = max(blurred[i] + at(background, i), floor)
        out[i] = at(weights, i) * counts[i] / (expected * expected)


@kernel
def ascend(
    blurred: Array,
    counts: Array,
    background: Map,
    weights: Map,
    dual: Array,
    steps: Map,
    relaxation: float,
) -> None:
    """One relaxed proximal step on the dual variable, in place."""
    half = blurred.dtype.type(0.5)
    for i in range(blurred.size):
        weight, step = at(weights, i), at(steps, i)
        gap = half * (dual[i] + step * (blurred[i] + at(background, i)) - weight)
        pull = step * weight * counts[i]
        root = np.sqrt(gap * gap + pull)
        ratio = pull / (root + gap) if gap > 0 else root - gap  # equal, without cancellation
        dual[i] += relaxation * (weight - ratio - dual[i])
