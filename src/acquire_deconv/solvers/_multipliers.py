"""The dual variables of the saddle-point form ``min_x max_(p, q) p · A x + q · D x - ...``."""

import numpy as np

from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective


class Multipliers:
    """p for the likelihood, and a q for each term of the regulariser; all start at 0."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._p, self._qs = objective.new_data(), regularizer_multipliers(objective)
        self.arrays = [self._p, *self._qs]

    def ascend_from(
        self, start: "Multipliers", x: Array, blurred: Array, p_step: float, q_step: float
    ) -> None:
        """Become the proximal step from ``start`` along (A x, D x)."""
        for own, other in zip(self.arrays, start.arrays, strict=True):
            np.copyto(own, other)
        self._objective.likelihood.ascend(blurred, self._p, p_step)
        for term, q in zip(self._objective.penalty.terms, self._qs, strict=True):
            term.ascend(x, q, q_step)

    def pull(self, out: Array) -> Array:
        """``Aᵀ p + Dᵀ q``."""
        self._objective.blur_adjoint(self._p, out)
        for term, q in zip(self._objective.penalty.terms, self._qs, strict=True):
            term.stencil.add_adjoint(q, out)
        return out


def regularizer_multipliers(objective: Objective) -> list[Array]:
    """Zeros in the shape of D x, for each term."""
    terms = objective.penalty.terms
    return [np.zeros(term.stencil.output_shape, objective.dtype) for term in terms]


def difference_bound(objective: Objective) -> float:
    """An upper bound of ``|Dᵀ D|``: 8 for TV in two dimensions."""
    ones, bound = np.ones(objective.shape[1:], objective.dtype), objective.new_unknowns()
    for term in objective.penalty.terms:
        term.stencil.add_bound(ones, bound)
    return float(bound.max())


def operator_bound(objective: Objective) -> float:
    """An upper bound of ``|Aᵀ A|``, which holds because no entry is negative: 1 for a blur."""
    operator = objective.operator
    return float(operator.adjoint(operator.forward(np.ones(operator.image_shape))).max())
