"""Pixelwise kernels of the scaled primal-dual method."""

import numpy as np

from acquire_deconv._kernels.jit import at, kernel
from acquire_deconv._types import Array, Map


@kernel
def descend(x: Array, gradient: Array, steps: Array, lower: float, relaxation: float) -> None:
    """Take a relaxed projected step; ``gradient`` becomes the extrapolated point."""
    tiny, zero = x.dtype.type(1e-20), x.dtype.type(0)
    for i in range(x.size):
        move = max(-steps[i] * gradient[i], lower - x[i])
        gradient[i] = x[i] + move + move
        relaxed = x[i] + relaxation * move
        x[i] = relaxed if abs(relaxed) > tiny else zero  # denormals are slow


@kernel
def recover(x: Array, extrapolated: Array, lower: float, share: float) -> None:
    """Overwrite the extrapolated point with the projected one that `descend` passed through."""
    noise = x.dtype.type(4e-6 if x.itemsize == 4 else 1e-14)
    for i in range(x.size):
        value = x[i] + share * (extrapolated[i] - x[i])
        extrapolated[i] = value if value > lower + noise * abs(x[i]) else lower


@kernel
def data_steps(blurred: Array, weights: Map, floor: float, inertia: float, out: Array) -> None:
    """The dual steps of the likelihood, from the blurred brightness."""
    for i in range(blurred.size):
        out[i] = at(weights, i) / (inertia * max(blurred[i], floor))


@kernel
def norm_steps(
    magnitudes: Array, brightness: Array, weights: Map, smoothing: Map, inertia: float, least: float
) -> None:
    """Overwrite the magnitudes with the dual steps of a norm term."""
    for i in range(magnitudes.size):
        width = inertia * max(magnitudes[i], at(smoothing, i))
        magnitudes[i] = at(weights, i) / max(width, least * brightness[i])


@kernel
def primal_steps(steps: Array, brightness: Array, sensitivity: Map, inertia: float) -> None:
    """Overwrite the regulariser's bound with the primal steps."""
    one, unseen = steps.dtype.type(1), steps.dtype.type(1e-3)
    for i in range(steps.size):
        steps[i] = one / (steps[i] + (at(sensitivity, i) + unseen) / (inertia * brightness[i]))


@kernel
def slope_mismatch(
    blurred: Array, counts: Array, background: Map, weights: Map, dual: Array
) -> tuple[float, float]:
    """The squared norms of ``(dual - slope) * expected`` and of the weighted counts."""
    apart = size = 0.0
    for i in range(blurred.size):
        seen = at(weights, i) * counts[i]
        apart += (
            np.float64((at(weights, i) - dual[i]) * (blurred[i] + at(background, i)) - seen) ** 2
        )
        size += np.float64(seen) ** 2
    return apart, size
