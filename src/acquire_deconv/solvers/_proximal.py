"""The proximal step of SPIRAL-TV and VMILA, by accelerated projected ascent on its dual."""

from collections.abc import Iterable, Iterator

import numpy as np

from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.proximal import extrapolate, primal_point
from acquire_deconv._types import Array, Map
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._multipliers import difference_bound, regularizer_multipliers


class ProximalStep:
    """Minimises ``m(u) + λ R(u)`` over u ≥ 0, where ``m(u) = g · (u - x) + |u - x|² / (2 α C)``.

    For a multiplier q with ``|q| <= λ`` at each pixel, ``u(q) = max(x - α C (g + Dᵀ q), 0)``
    minimises ``m(u) + q · D u``, and that minimum is a lower bound (Beck and Teboulle, 2009).
    The multiplier is kept from one call to the next.
    """

    def __init__(self, objective: Objective) -> None:
        self._terms, self._bound = objective.penalty.terms, difference_bound(objective) or 1.0
        self._q, self._q_ahead = (regularizer_multipliers(objective) for _ in range(2))
        self.point, self._pull, self._pull_ahead = (objective.new_unknowns() for _ in range(3))

    def forget(self) -> None:
        """Start the next call from q = 0."""
        for array in (*self._q, self._pull):
            array.fill(0)

    def refine(
        self, x: Array, g: Array, alpha: float, scaling: Map, momenta: Iterable[float]
    ) -> Iterator[tuple[float, float]]:
        """Take one step for each momentum, set `point` to u, and yield m(u) and the lower bound."""
        ascent = 1 / (self._bound * alpha * float(np.max(scaling)))
        for ahead, current in self._pairs():
            np.copyto(ahead, current)
        for momentum in momenta:
            over_pixels(primal_point, x, g, self._pull_ahead, scaling, alpha, self.point)
            self._pull_ahead.fill(0)
            for term, q in zip(self._terms, self._q_ahead, strict=True):
                term.ascend(self.point, q, ascent)
                term.stencil.add_adjoint(q, self._pull_ahead)
            self._q, self._q_ahead = self._q_ahead, self._q
            self._pull, self._pull_ahead = self._pull_ahead, self._pull
            model, pairing = over_pixels(primal_point, x, g, self._pull, scaling, alpha, self.point)
            yield model, model + pairing
            if not self._terms:  # a plain projection, which is exact
                return
            for old, current in self._pairs():
                over_pixels(extrapolate, old, current, momentum)

    @property
    def subgradient(self) -> Array:
        """``Dᵀ q``, which tends to a subgradient of λ R at u."""
        return self._pull

    def _pairs(self) -> Iterator[tuple[Array, Array]]:
        return zip((*self._q_ahead, self._pull_ahead), (*self._q, self._pull), strict=True)
