"""Split Bregman (Goldstein and Osher, 2009; Getreuer, 2012) on the exact problem."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.proximal import ascend_on_bound, extrapolate
from acquire_deconv._kernels.vectors import add_multiple
from acquire_deconv._types import Array
from acquire_deconv.model import _checks as check
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._problem import Problem
from acquire_deconv.solvers._method import Abilities, Method, Step
from acquire_deconv.solvers._multipliers import Multipliers
from acquire_deconv.solvers._normal_equations import NormalEquations


@dataclass(frozen=True, kw_only=True)
class SplitBregman(Method):
    """Minimise R + KL / λ by splitting off d = D x, z = A x and w = x ≥ 0.

    An iteration shrinks d, solves a quadratic for z and clips w, each pixel by pixel; adds what
    each split misses to its Bregman variable e; and solves
    ``(γ₁ DᵀD + γ₂ AᵀA + γ₃) x = γ₁ Dᵀ(d - e₁) + γ₂ Aᵀ(z - e₂) + γ₃ (w - e₃)``.
    The tvdeconv program has no w, so its result can be negative.

    Parameters
    ----------
    difference_penalty, data_penalty, bound_penalty
        γ₁, γ₂ and γ₃, for data scaled to a maximum of 1. The first two are tvdeconv's.
    """

    name = "split-bregman"
    _abilities = Abilities(regularizers=("tv", "hessian"), smoothed=False, conserve_flux=False)
    _default_max_iter = 20_000

    difference_penalty: float = 5.0
    data_penalty: float = 8.0
    bound_penalty: float = 8.0

    def __post_init__(self) -> None:
        for name in ("difference_penalty", "data_penalty", "bound_penalty"):
            check.number(name, getattr(self, name), above_zero=True)

    def _check(self, problem: Problem) -> None:
        if problem.weight == 0:
            raise InputError(f"method {self.name!r} divides by the weight, so it needs weight > 0")
        super()._check(problem)

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        # Only y = λ γ e is stored. By Moreau's identity its update is a proximal step on the
        # dual, and the right-hand side less the matrix times x is -[A; D; I]ᵀ (2 y⁺ - y) / λ.
        weight = float(np.max(objective.penalty.terms[0].weight))
        on_d, on_z, on_w = (
            weight * gamma
            for gamma in (self.difference_penalty, self.data_penalty, self.bound_penalty)
        )
        equations = NormalEquations(objective, data=on_z, differences=on_d, identity=on_w)
        y, old_y = Multipliers(objective), Multipliers(objective)
        y_bound, pull, move, image = (objective.new_unknowns() for _ in range(4))
        blurred = objective.blur(x, objective.new_data())
        while True:
            y, old_y = old_y, y
            y.ascend_from(old_y, x, blurred, on_z, on_d)
            for old, new in zip(old_y.arrays, y.arrays, strict=True):
                over_pixels(extrapolate, old, new, 1.0)
            over_pixels(ascend_on_bound, x, y_bound, on_w, old_y.pull(pull))
            over_pixels(add_multiple, x, -1.0, equations.solve(pull, move))
            np.maximum(x, 0, out=image)  # x itself is feasible only in the limit
            yield Step(image, objective.value(image, objective.blur(image, blurred)))
            if x.min() < 0:
                objective.blur(x, blurred)
