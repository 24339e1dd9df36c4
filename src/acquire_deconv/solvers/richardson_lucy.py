"""The iteration of Richardson (1972) and Lucy (1974)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from acquire_deconv._kernels import multiplicative
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._method import Abilities, Method, Step, flat_image

_UNSEEN = (
    1e-3  # of a pixel's light; with momentum this much stays as it is, which calms the margins
)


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
    _has_momentum = False

    def _start(self, objective: Objective) -> Array:
        return flat_image(objective)

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        likelihood = objective.likelihood
        ahead = x.copy() if self._has_momentum else x
        back_projected, blurred = np.empty_like(x), objective.new_data()
        sensitivity = objective.write_sensitivity(np.empty_like(x[0]), blurred)
        # Below these levels the operator's output is its own round-off.
        round_off = float(np.finfo(objective.dtype).eps)
        unseen = 30 * round_off * float(np.max(sensitivity))
        objective.blur(ahead, blurred)
        for step in count():
            over_pixels(multiplicative.ratio, blurred, *likelihood.data_given(blurred), round_off)
            factors = objective.blur_adjoint(blurred, back_projected), sensitivity
            if self._has_momentum:
                momentum = step / (step + 3)
                over_pixels(
                    multiplicative.correct_with_momentum, x, ahead, *factors, _UNSEEN, momentum
                )
            else:
                over_pixels(multiplicative.correct, x, *factors, unseen)
            yield Step(x, likelihood.value(objective.blur(ahead, blurred)))


@dataclass(frozen=True)
class AcceleratedRichardsonLucy(RichardsonLucy):
    """With Nesterov's momentum, k iterations do about as much as k + k²/8 plain ones.

    The value given with an iterate is that of the point extrapolated from it, which costs no blur.
    """

    _has_momentum = True


def accelerated_iterates(objective: Objective, start: Array | None = None) -> Iterator[Array]:
    """The iterates from a start, by default flat, which is overwritten as each is by the next."""
    x = flat_image(objective) if start is None else start
    return (step.x[0] for step in AcceleratedRichardsonLucy()._iterate(objective, x[None]))
