"""The iteration of Richardson (1972) and Lucy (1974)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acquire_deconv._kernels import multiplicative
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._method import Abilities, Method, Step


@dataclass(frozen=True)
class RichardsonLucy(Method):
    """Minimise KL alone by ``x ← x Aᵀ(y / (A x + b)) / Aᵀ1``, from a flat image.

    The minimiser is mostly noise, so stopping early takes the place of a regulariser: unless
    ``tol`` is given it makes exactly ``max_iter`` iterations, by default 50.
    """

    name = "richardson-lucy"
    _abilities = Abilities(regularizers=(), smoothed=False, conserve_flux=False)
    _default_max_iter = 50
    _default_tol = 0.0

    def _start(self, objective: Objective) -> Array:
        return np.full(objective.operator.image_shape, objective.brightness, objective.dtype)

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        likelihood, sensitivity = objective.likelihood, objective.sensitivity
        data = likelihood.counts, likelihood.background, likelihood.weights
        # Below these levels the operator's output is its own round-off.
        round_off = float(np.finfo(objective.dtype).eps)
        unseen = 30 * round_off * float(np.max(sensitivity))
        back_projected = objective.new_unknowns()
        blurred = objective.blur(x, objective.new_data())
        while True:
            over_pixels(multiplicative.ratio, blurred, *data, round_off)
            objective.blur_adjoint(blurred, back_projected)
            over_pixels(multiplicative.correct, x, back_projected, sensitivity, unseen)
            yield Step(x, likelihood.value(objective.blur(x, blurred)))
