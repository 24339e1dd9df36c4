"""SPIRAL-TV (Harmany, Marcia and Willett, 2012) on the exact problem."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import sqrt

import numpy as np

from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.vectors import combine, dot, follow, multiply
from acquire_deconv._types import Array
from acquire_deconv.model import _checks as check
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._line_search import Ray
from acquire_deconv.solvers._method import Abilities, Method, Step, check_fractions
from acquire_deconv.solvers._proximal import ProximalStep

_LEAST_CURVATURE, _MOST_CURVATURE = 1e-10, 1e15  # their squares fit float32
_QUIET_STEPS = 5
# Dark pixels make the method creep and jump by turns, so its path can look settled when it is not.
_OPTIMAL = 2e-4


@dataclass(frozen=True, kw_only=True)
class SpiralTv(Method):
    """Minimise KL + λ R by denoising ``x - ∇KL / α`` with weight λ / α, over x ≥ 0.

    α starts as KL's curvature along the last step, and doubles until the objective falls below
    the largest of its recent values. Unlike the SPIRALTAP program, this uses isotropic TV.

    Parameters
    ----------
    memory
        How many recent values count.
    sufficiency
        σ: the objective must fall by ``σ α |Δx|² / 2``.
    inner_iterations, inner_tol
        The denoiser stops at this cap, or after five relative changes in a row below this.
    warm_start
        Start the denoiser from its last multiplier. SPIRALTAP starts from 0, and then the
        denoiser's error limits how near the minimiser it gets.
    safeguard
        As in `Acquire`.
    """

    name = "spiral-tv"
    _abilities = Abilities(regularizers=("tv", "hessian"), smoothed=False, conserve_flux=False)
    _default_max_iter = 10_000

    memory: int = 11
    sufficiency: float = 0.1
    inner_iterations: int = 50
    inner_tol: float = 1e-5
    warm_start: bool = True
    safeguard: bool = True

    def __post_init__(self) -> None:
        for name in ("memory", "inner_iterations"):
            check.whole_number(name, getattr(self, name), least=1)
        check_fractions(self, "sufficiency", "inner_tol")

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        ray, likelihood = Ray(objective, x, self.safeguard), objective.likelihood
        denoiser = ProximalStep(objective)
        g, work = objective.new_unknowns(), objective.new_data()
        recent = deque([objective.value(x, ray.blurred)], maxlen=self.memory)
        alpha = 1.0
        objective.blur_adjoint(likelihood.slope(ray.blurred, work), g)

        def is_optimal() -> bool:
            return _scaled_residual(objective, ray.x, g + denoiser.subgradient) <= _OPTIMAL

        while True:
            while True:
                self._denoise(denoiser, ray, g, alpha)
                squares = over_pixels(dot, ray.direction, ray.direction)
                value = ray.value_at(1.0)
                if value <= max(recent) - self.sufficiency * alpha / 2 * squares:
                    break
                if alpha >= _MOST_CURVATURE:
                    squares, value = 0.0, ray.value_at(0.0)
                    break
                alpha *= 2
            ray.accept()
            recent.append(value)
            objective.blur_adjoint(likelihood.slope(ray.blurred, work), g)
            yield Step(ray.x, value, confirm=is_optimal)
            if squares == 0:
                return
            over_pixels(multiply, likelihood.curvature(ray.blurred, work), ray.blurred_direction)
            alpha = over_pixels(dot, work, ray.blurred_direction) / squares
            alpha = min(max(alpha, _LEAST_CURVATURE), _MOST_CURVATURE)

    def _denoise(self, denoiser: ProximalStep, ray: Ray, g: Array, alpha: float) -> None:
        """Aim the ray at the denoised point."""
        if not self.warm_start:
            denoiser.forget()
        previous, quiet = ray.direction, 0
        np.copyto(previous, ray.x)
        momenta = islice(_fista_momenta(), self.inner_iterations)
        for _ in denoiser.refine(ray.x, g, 1 / alpha, 1.0, momenta):
            moved, size = over_pixels(follow, denoiser.point, previous)
            quiet = quiet + 1 if moved <= self.inner_tol**2 * size else 0
            if quiet == _QUIET_STEPS:
                break
        over_pixels(combine, ray.direction, denoiser.point, -1.0, ray.x)
        ray.aim()


def _scaled_residual(objective: Objective, x: Array, subgradient: Array) -> float:
    """The relative length of a Richardson-Lucy-like step along a subgradient."""
    level, move = x + 1e-3 * objective.brightness, objective.new_unknowns()
    objective.feasible.direction(
        x, subgradient, level, 1 / float(np.max(objective.sensitivity)), move
    )
    frame = objective.operator.frame
    return float(np.linalg.norm(move[0][frame]) / np.linalg.norm(level[0][frame]))


def _fista_momenta() -> Iterator[float]:
    t = 1.0
    while True:
        previous, t = t, (1 + sqrt(1 + 4 * t * t)) / 2
        yield (previous - 1) / t
