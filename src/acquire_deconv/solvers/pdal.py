"""The primal-dual algorithm with linesearch (Malitsky and Pock, 2018) on the exact problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.vectors import combine, separation
from acquire_deconv._types import Array
from acquire_deconv.model import _checks as check
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._method import Abilities, Method, Step, check_fractions
from acquire_deconv.solvers._multipliers import Multipliers, difference_bound, operator_bound

_LONGEST_STEP = 1e6  # at a solution every step is accepted, and would grow without end


@dataclass(frozen=True, kw_only=True)
class Pdal(Method):
    """Minimise KL + λ R as a saddle point in x and y = (p, q), with M = [A; D].

    An iteration tries a longer step τ, ascends in y from an extrapolated x with step βτ, and
    shrinks τ until ``√β τ |Mᵀ Δy| <= δ |Δy|``. Then ``x ← P(x - τ Mᵀ y)``. The defaults are
    those of the ACQUIRE paper.

    Parameters
    ----------
    step_ratio
        β, the dual step over the primal one, for data scaled to a maximum of 1.
    shrink, margin
        μ and δ of the linesearch.
    """

    name = "pdal"
    _abilities = Abilities(regularizers=("tv", "hessian", "tgv"), smoothed=False)
    _default_max_iter = 50_000

    step_ratio: float = 25.0
    shrink: float = 0.7
    margin: float = 0.99

    def __post_init__(self) -> None:
        check.number("step_ratio", self.step_ratio, above_zero=True)
        check_fractions(self, "shrink", "margin")

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        beta, delta = float(self.step_ratio), self.margin
        y, new_y = Multipliers(objective), Multipliers(objective)
        pull, new_pull, move, x_bar = (objective.new_unknowns() for _ in range(4))
        blurred_move, blurred_bar = objective.new_data(), objective.new_data()
        blurred = objective.blur(x, objective.new_data())
        unscaled = np.ones_like(x)
        bounds = operator_bound(objective), difference_bound(objective)
        tau, theta = sqrt(2 / max(bounds)), 1.0
        safe = delta / sqrt(beta * sum(bounds))  # only round-off can fail a step this short
        while True:
            theta = min(sqrt(1 + theta), _LONGEST_STEP / tau)
            while True:
                step = theta * tau
                over_pixels(combine, x_bar, x, theta, move)
                over_pixels(combine, blurred_bar, blurred, theta, blurred_move)
                new_y.ascend_from(y, x_bar, blurred_bar, beta * step, beta * step)
                pulled = _squared_distance([new_y.pull(new_pull)], [pull])
                moved = _squared_distance(new_y.arrays, y.arrays)
                if step <= safe or beta * step**2 * pulled <= delta**2 * moved:
                    break
                theta *= self.shrink
            tau, y, new_y, pull, new_pull = step, new_y, y, new_pull, pull
            objective.feasible.direction(x, pull, unscaled, tau, move)
            np.add(x, move, out=x)
            blurred, blurred_bar = objective.blur(x, blurred_bar), blurred
            over_pixels(combine, blurred_move, blurred, -1.0, blurred_bar)
            yield Step(x, objective.value(x, blurred))


def _squared_distance(new: list[Array], old: list[Array]) -> float:
    return float(sum(over_pixels(separation, a, b)[0] for a, b in zip(new, old, strict=True)))
