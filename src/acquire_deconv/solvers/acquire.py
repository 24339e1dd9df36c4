"""ACQUIRE: Algorithm 1 of di Serafino, Landi and Viola (2020), arXiv:1807.10832."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.vectors import add_multiple, combine, dot, multiply
from acquire_deconv._types import Array
from acquire_deconv.model import _checks as check
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers import _scaled_gradient as sgp
from acquire_deconv.solvers._line_search import Armijo, Ray
from acquire_deconv.solvers._method import Abilities, Method, Step, check_fractions


@dataclass(frozen=True, kw_only=True)
class Acquire(Method):
    """Minimise F = KL + λ R_μ by inexact quadratic models and a line search.

    The model F_k is the second-order Taylor expansion of KL plus ``damping / 2 * |x - x_k|²`` plus
    the reweighted quadratic of R_μ. The defaults are those of the paper's section 5.

    Parameters
    ----------
    damping
        γ, for data scaled to a maximum of 1.
    forcing
        θ: model k is solved until its projected gradient is θᵏ times the first one.
    inner_iterations
        The cap on SGP steps for one model.
    sufficiency, shrink
        η and δ of the Armijo search.
    memory
        1 is the monotone search of the authors' program; the paper's text has 5.
    safeguard
        Refuse steps that take nearly all the light from a pixel with counts. The original does
        not, and can stall on a black background.
    """

    name = "acquire"
    _abilities = Abilities(exact=False)

    damping: float = 1e-5
    forcing: float = 0.1
    inner_iterations: int = 10
    sufficiency: float = 1e-5
    shrink: float = 0.5
    memory: int = 1
    safeguard: bool = True

    def __post_init__(self) -> None:
        check.number("damping", self.damping)
        for name in ("inner_iterations", "memory"):
            check.whole_number(name, getattr(self, name), least=1)
        check_fractions(self, "forcing", "sufficiency", "shrink")

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        ray, gradient = Ray(objective, x, self.safeguard), objective.new_unknowns()
        model = _QuadraticModel(objective, self.damping)
        armijo = Armijo(
            objective.value(x, ray.blurred),
            sufficiency=self.sufficiency,
            shrink=self.shrink,
            least=1e-10,
            memory=self.memory,
        )
        for k in count(1):
            x, d = ray.x, ray.direction
            model.build(x, ray.blurred, gradient)
            if k == 1:
                tolerance = objective.feasible.projected_gradient_norm(x, gradient)
            tolerance *= self.forcing
            x_hat = model.minimize(x, gradient, tolerance, self.inner_iterations)  # line 3
            over_pixels(combine, d, x_hat, -1.0, x)  # line 5
            ray.aim()
            alpha, value = armijo.search(ray.value_at, over_pixels(dot, gradient, d))  # lines 6-10
            ray.accept()  # line 11
            yield Step(ray.x, value)
            if alpha == 0:
                return


class _QuadraticModel:
    """F_k, and SGP on it: two convolutions a step, and none in the line search."""

    def __init__(self, objective: Objective, damping: float) -> None:
        self._objective, self._damping = objective, float(damping)
        self._curvature, self._blurred = objective.new_data(), objective.new_data()
        self._unknowns = [objective.new_unknowns() for _ in range(4)]
        self._scaling = sgp.SplitScaling(objective)
        self._steplength = sgp.Steplength(warm_up=2)

    def build(self, x: Array, blurred: Array, gradient: Array) -> None:
        """Centre the model on ``x`` and write the gradient that F and F_k share there."""
        self._objective.linearize(x, blurred, gradient)
        self._objective.likelihood.curvature(blurred, self._curvature)
        self._scaling.reweight()

    def hessian_times(self, direction: Array, out: Array) -> None:
        """``(Aᵀ diag(y / (A x + b)²) A + γ I + λ Dᵀ diag(w) D) direction``."""
        objective = self._objective
        over_pixels(multiply, objective.blur(direction, self._blurred), self._curvature)
        objective.blur_adjoint(self._blurred, out)
        over_pixels(add_multiple, out, self._damping, direction)
        objective.penalty.add_curvature(direction, out)

    def minimize(self, x: Array, gradient: Array, tolerance: float, cap: int) -> Array:
        """A feasible point at which the model is no higher than at ``x``."""
        feasible, steplength = self._objective.feasible, self._steplength
        z, g, d, bent = self._unknowns
        np.copyto(z, x)
        np.copyto(g, gradient)
        scaling = self._scaling.update(z)
        steplength.resume()
        for _ in range(cap):
            slope = feasible.direction(z, g, scaling, steplength.value, d)
            if not slope < 0:
                break
            self.hessian_times(d, bent)
            rho = _backtrack(slope, over_pixels(dot, d, bent))
            if rho == 0:
                break
            over_pixels(add_multiple, z, rho, d)
            over_pixels(add_multiple, g, rho, bent)
            steplength.update(d, bent, self._scaling.update(z))
            if feasible.projected_gradient_norm(z, g) <= tolerance:
                break
        return z


def _backtrack(slope: float, curvature: float) -> float:
    """SGP's line search, on a parabola."""
    return sgp.line_search(0.0).search(lambda rho: rho * (slope + 0.5 * rho * curvature), slope)[0]
