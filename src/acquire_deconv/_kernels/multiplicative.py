"""Pixelwise kernels of the Richardson-Lucy iteration."""

from acquire_deconv._kernels.jit import at, kernel
from acquire_deconv._types import Array, Map


@kernel
def ratio(blurred: Array, counts: Array, background: Map, weights: Map, floor: float) -> None:
    """Overwrite ``blurred`` with ``weights * counts / (blurred + background)``."""
    for i in range(blurred.size):
        blurred[i] = at(weights, i) * counts[i] / max(blurred[i] + at(background, i), floor)


@kernel
def correct(x: Array, back_projected: Array, sensitivity: Map, unseen: float) -> None:
    """``x *= back_projected / sensitivity`` wherever the sensitivity is above ``unseen``."""
    tiny, zero = x.dtype.type(1e-30), x.dtype.type(0)
    for i in range(x.size):
        seen = at(sensitivity, i)
        value = x[i] * back_projected[i] / seen if seen > unseen else x[i]
        x[i] = zero if value < tiny else value  # round-off can be negative; denormals are slow


@kernel
def correct_with_momentum(
    x: Array, ahead: Array, back_projected: Array, sensitivity: Map, unseen: float, momentum: float
) -> None:
    """Correct the point ``ahead`` into ``x``, and extrapolate from there without reaching zero."""
    tiny, least = x.dtype.type(1e-12), x.dtype.type(0.3)
    for i in range(x.size):
        value = max(ahead[i] * (back_projected[i] + unseen) / (at(sensitivity, i) + unseen), tiny)
        ahead[i] = max(value + momentum * (value - x[i]), least * value)
        x[i] = value
