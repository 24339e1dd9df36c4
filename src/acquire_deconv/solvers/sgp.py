"""Scaled gradient projection (Bonettini, Zanella and Zanni, 2009) on the smoothed problem."""

from collections.abc import Iterator
from dataclasses import dataclass

from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.vectors import combine
from acquire_deconv._types import Array
from acquire_deconv.model import _checks as check
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._line_search import Ray
from acquire_deconv.solvers._method import Abilities, Method, Step
from acquire_deconv.solvers._scaled_gradient import SplitScaling, Steplength, line_search


@dataclass(frozen=True, kw_only=True)
class Sgp(Method):
    """Minimise F = KL + λ R_μ by a line search along ``P(x - α C ∇F) - x``.

    C is diagonal, from a splitting of the gradient, and α alternates between the two
    Barzilai-Borwein steplengths. The defaults are those of ACQUIRE's inner solver.

    Parameters
    ----------
    memory
        How many past values the line search may rise to; 1 is monotone.
    warm_up
        For this many iterations α is the short steplength. The SGP-dec program has 20.
    safeguard
        As in `Acquire`.
    """

    name = "sgp"
    _abilities = Abilities(exact=False)
    _default_max_iter = 10_000

    memory: int = 1
    warm_up: int = 2
    safeguard: bool = True

    def __post_init__(self) -> None:
        check.whole_number("memory", self.memory, least=1)
        check.whole_number("warm_up", self.warm_up, least=0)

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        ray = Ray(objective, x, self.safeguard)
        armijo = line_search(objective.value(x, ray.blurred), self.memory)
        scaling, alpha = SplitScaling(objective), Steplength(self.warm_up)
        g, old_g, change = (objective.new_unknowns() for _ in range(3))
        objective.linearize(x, ray.blurred, g)
        scaling.reweight()
        c = scaling.update(x)
        while True:
            slope = objective.feasible.direction(ray.x, g, c, alpha.value, ray.direction)
            ray.aim()
            rho, value = armijo.search(ray.value_at, slope)
            ray.accept()
            yield Step(ray.x, value)
            if rho == 0 or not slope < 0:
                return
            g, old_g = objective.linearize(ray.x, ray.blurred, old_g), g
            scaling.reweight()
            over_pixels(combine, change, g, -1.0, old_g)
            alpha.update(ray.direction, change, scaling.update(ray.x), length=rho)
