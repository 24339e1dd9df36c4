"""The parts of scaled gradient projection (Bonettini, Zanella and Zanni, 2009).

SGP moves along ``P(x - α C g) - x``. `SplitScaling` gives C and `Steplength` gives α.
"""

from collections import deque

import numpy as np

from acquire_deconv._kernels import projection
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._line_search import Armijo


def line_search(value: float, memory: int = 1) -> Armijo:
    """SGP's line search, from a point with this value."""
    return Armijo(value, sufficiency=1e-4, shrink=0.4, least=1e-12, memory=memory)


class SplitScaling:
    """C = x / (Aᵀ1 + S x), clipped; S is the diagonal of the regulariser's quadratic model."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._stiffness, self.values = objective.new_unknowns(), objective.new_unknowns()
        likelihood = objective.likelihood
        counts = likelihood.counts * likelihood.weights
        back_projected = objective.operator.adjoint(counts)
        total = float(counts.sum(dtype=np.float64))
        share = objective.source_flux / total if objective.source_flux > 0 else 1.0
        # Leave out the operator's round-off, so that the bounds are the same on every machine.
        most = float(back_projected.max()) or 1.0
        least = float(np.min(back_projected, where=back_projected > 0, initial=most))
        least = max(least, 1e-10 * most) if back_projected.min() > 1e-6 * most else 1e-10 * most
        widen = 10.0 if most < 50 * least else 1.0
        self._bounds = share * least / widen, share * most * widen

    def reweight(self) -> None:
        """Take S from the penalty's latest quadratic model."""
        self._objective.penalty.diagonal(self._stiffness)

    def update(self, x: Array) -> Array:
        """Set C for the iterate ``x``."""
        stiffness, sensitivity = self._stiffness, self._objective.sensitivity
        arguments = x[0], sensitivity, stiffness[0], *self._bounds
        over_pixels(projection.split_scaling, *arguments, self.values[0])
        if len(x) > 1:  # unconstrained fields have no likelihood part
            np.maximum(stiffness[1:], 1 / self._bounds[1], out=self.values[1:])
            np.reciprocal(self.values[1:], out=self.values[1:])
        return self.values


class Steplength:
    """The ABBmin rule: the long Barzilai-Borwein step, or the least of three recent short ones."""

    def __init__(self, warm_up: int, least: float = 1e-5, most: float = 1e5) -> None:
        self.value = 1.3
        self._warm_up, self._least, self._most = warm_up, least, most
        self._threshold = 0.5
        self._short = deque([most], maxlen=3)

    def update(self, step: Array, change: Array, scaling: Array, length: float = 1.0) -> None:
        """Learn from the change of gradient over ``length * step``."""
        sums = over_pixels(projection.secant_sums, step, change, scaling)
        long = self._ratio(length * sums[0], sums[1], curvature=sums[1])
        short = self._ratio(length * sums[2], sums[3], curvature=sums[2])
        self._short.append(short)
        if self._warm_up > 0:
            self._warm_up -= 1
            self.value = min(self._short)
        elif short < self._threshold * long:
            self.value = min(self._short)
            self._threshold *= 0.9
        else:
            self.value = long
            self._threshold *= 1.1

    def resume(self) -> None:
        """Begin a new subproblem with the least of the remembered steps."""
        if len(self._short) > 1:
            self.value = min(self._short)

    def _ratio(self, top: float, bottom: float, curvature: float) -> float:
        if not (curvature > 0 and 0 < bottom < np.inf):
            return self._without_curvature()
        return min(max(top / bottom, self._least), self._most)

    def _without_curvature(self) -> float:
        return min(10 * self.value, self._most)
