"""VMILA (Bonettini, Loris, Porta and Prato, 2016) on the exact problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import sqrt

import numpy as np

from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.vectors import combine
from acquire_deconv._types import Array
from acquire_deconv.model import _checks as check
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._line_search import Ray
from acquire_deconv.solvers._method import Abilities, Method, Step, check_fractions
from acquire_deconv.solvers._proximal import ProximalStep
from acquire_deconv.solvers._scaled_gradient import Steplength, line_search

# A barely seen pixel, as in the margins of open edges, would set the inner step for all of them.
_LEAST_SENSITIVITY = 0.1


@dataclass(frozen=True, kw_only=True)
class Vmila(Method):
    """Minimise KL + λ R by a line search towards an inexact proximal point, in a variable metric.

    The point u lowers ``h(u) = ∇KL · (u - x) + |u - x|² / (2 α C) + λ R(u) - λ R(x)`` over u ≥ 0.
    C is ``x / Aᵀ1``, kept between 1/m and m, and α is SGP's steplength.

    Parameters
    ----------
    accuracy
        η: u will do once h(u) is at most η times the dual lower bound of h, which is negative.
    inner_iterations
        The cap on dual steps for one point.
    metric_freedom
        P in ``m = √(1 + P / k²)``, after iteration k.
    longest_step
        The upper bound of α.
    safeguard
        As in `Acquire`.
    """

    name = "vmila"
    _abilities = Abilities(regularizers=("tv", "hessian"), smoothed=False, conserve_flux=False)
    _default_max_iter = 10_000

    accuracy: float = 1e-6
    inner_iterations: int = 1500
    metric_freedom: float = 1e10
    longest_step: float = 100.0
    safeguard: bool = True

    def __post_init__(self) -> None:
        check_fractions(self, "accuracy")
        check.whole_number("inner_iterations", self.inner_iterations, least=1)
        check.number("metric_freedom", self.metric_freedom)
        check.number("longest_step", self.longest_step, above_zero=True)

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        ray, likelihood = Ray(objective, x, self.safeguard), objective.likelihood
        proximal = ProximalStep(objective)
        armijo = line_search(objective.value(x, ray.blurred))
        alpha = _BoldSteplength(warm_up=0, most=float(self.longest_step))
        g, old_g, c, work = (objective.new_unknowns() for _ in range(4))
        slopes, seen = objective.new_data(), objective.sensitivity
        seen = np.maximum(seen, _LEAST_SENSITIVITY * np.max(seen), dtype=objective.dtype)

        def set_metric(m: float) -> Array:
            return np.clip(np.divide(ray.x, seen, out=c), 1 / m, m, out=c)

        def aim() -> float:
            """Aim the ray at the proximal point, and return h there."""
            penalty = objective.penalty.value(ray.x, work[0])
            momenta = (i / (i + 3.1) for i in range(self.inner_iterations))
            for model, bound in proximal.refine(ray.x, g, alpha.value, c, momenta):
                h = model + objective.penalty.value(proximal.point, work[0]) - penalty
                if h <= self.accuracy * (bound - penalty):
                    break
            over_pixels(combine, ray.direction, proximal.point, -1.0, ray.x)
            ray.aim()
            return h

        objective.blur_adjoint(likelihood.slope(ray.blurred, slopes), g)
        set_metric(1e10)
        for k in count(1):
            h = aim()
            rho, value = armijo.search(ray.value_at, min(h, 0.0))
            ray.accept()
            yield Step(ray.x, value)
            if rho == 0:
                return
            g, old_g = objective.blur_adjoint(likelihood.slope(ray.blurred, slopes), old_g), g
            over_pixels(combine, work, g, -1.0, old_g)
            alpha.update(ray.direction, work, set_metric(sqrt(1 + self.metric_freedom / k**2)), rho)


class _BoldSteplength(Steplength):
    """Where SGP finds no curvature it lengthens its step tenfold; VMILA takes the longest."""

    def _without_curvature(self) -> float:
        return self._most
