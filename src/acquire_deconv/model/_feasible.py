"""The feasible sets: x ≥ 0 (the paper's S1), and with it a fixed flux (S2)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from acquire_deconv._kernels import projection, vectors
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array, Map

_MOST_NEWTON_STEPS = 100


@dataclass(frozen=True)
class FeasibleSet:
    """``x >= 0`` and, unless ``flux`` is None, ``sum(normal * x) == flux``.

    Methods take stacks of unknowns. Only the first field, the image, is constrained.
    """

    flux: float | None = None
    normal: Map = 1.0

    def direction(
        self, x: Array, gradient: Array, scaling: Array, step: float, out: Array
    ) -> float:
        """Write ``P(x - step * scaling * gradient) - x`` and return its product with the gradient.

        P projects in the norm of the inverse of ``scaling``.
        """

        def move(part: int | slice, shift: float, lower: float) -> list[float]:
            normal = self.normal if lower == 0 else 0.0
            arguments = x[part], gradient[part], scaling[part], step, normal, shift, lower
            return list(over_pixels(projection.direction, *arguments, out[part]))

        if self.flux is None:
            slope = move(0, 0.0, 0.0)[0]
        else:
            missing = self.flux - over_pixels(vectors.dot, x[0], self.normal)
            slope = _solve_for_shift(lambda shift: move(0, shift, 0.0), missing, x.dtype.type)
        return slope + (move(slice(1, None), 0.0, -inf)[0] if len(x) > 1 else 0.0)

    def projected_gradient_norm(self, x: Array, gradient: Array) -> float:
        """The length of minus the gradient, projected on the tangent cone at ``x``."""

        def tangent(shift: float) -> list[float]:
            arguments = x[0], gradient[0], self.normal, shift, 0.0
            return list(over_pixels(projection.tangent, *arguments))

        if self.flux is None:
            squares = tangent(0.0)[0]
        else:
            squares = _solve_for_shift(tangent, 0.0, x.dtype.type)
        free = gradient[1:]
        return sqrt(squares + (over_pixels(vectors.dot, free, free) if free.size else 0.0))

    def restore_feasibility(self, x: Array) -> None:
        """Project ``x`` in place, in the Euclidean norm."""
        np.maximum(x[0], 0, out=x[0])
        if self.flux is not None:
            move = np.empty_like(x)
            self.direction(x, np.zeros_like(x), np.ones_like(x), 1.0, move)
            x += move


def _solve_for_shift(
    evaluate: Callable[[float], list[float]], target: float, real: Callable[[float], float]
) -> float:
    """Find the multiplier at which the flux meets ``target``; return the result there.

    ``evaluate(shift)`` gives (result, flux, slope of the flux). The flux is convex, increasing and
    piecewise linear, so after one step Newton's method descends onto the exact root.
    """
    shift, stride, descending = 0.0, 1.0, False
    for _ in range(_MOST_NEWTON_STEPS):
        result, flux, growth = evaluate(shift)
        if growth == 0 and flux < target and not descending:  # every pixel is on the bound
            shift, stride = shift + stride, 4 * stride
            continue
        following = float(real(shift - (flux - target) / growth)) if growth > 0 else shift
        if following == shift or (descending and following > shift):
            break
        shift, descending = following, True
    return result
