"""Detect a step that takes nearly all the light from a pixel that has counts."""

from acquire_deconv._kernels.jit import at, kernel
from acquire_deconv._types import Array, Map


@kernel
def starved(
    trial: Array, blurred: Array, counts: Array, background: Map, weights: Map, share: float
) -> int:
    """The pixels whose expected value falls below ``share`` of both its last value and the data.

    Counts within round-off of 0, as in noise-free simulations, are not considered.
    """
    faint = trial.dtype.type(1e-6 if trial.itemsize == 4 else 1e-12)
    found = 0
    for i in range(trial.size):
        before, after = blurred[i] + at(background, i), trial[i] + at(background, i)
        lit = (at(weights, i) > 0) & (counts[i] > faint) & (before > 0)
        found += lit & (after < share * min(before, counts[i]))
    return found
