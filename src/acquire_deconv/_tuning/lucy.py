"""Richardson-Lucy with Nesterov's momentum, whose regulariser is an early stop."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from acquire_deconv._kernels import multiplicative
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._method import Step
from acquire_deconv.solvers.richardson_lucy import RichardsonLucy

_UNSEEN = 1e-3  # of a pixel's light; this much of it stays as it is, which calms the margins


@dataclass(frozen=True)
class FastLucy(RichardsonLucy):
    """k iterations do about as much as k + k²/8 plain ones.

    The value given with an iterate is that of the point extrapolated from it, which costs no blur.
    """

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        likelihood = objective.likelihood
        data = likelihood.counts, likelihood.background, likelihood.weights
        round_off = float(np.finfo(objective.dtype).eps)
        ahead, factors, blurred = x.copy(), np.empty_like(x), objective.new_data()
        sensitivity = objective.write_sensitivity(np.empty_like(x[0]), blurred)
        objective.blur(ahead, blurred)
        for step in count():
            over_pixels(multiplicative.ratio, blurred, *data, round_off)
            arguments = objective.blur_adjoint(blurred, factors), sensitivity, _UNSEEN
            over_pixels(
                multiplicative.correct_with_momentum, x, ahead, *arguments, step / (step + 3)
            )
            yield Step(x, likelihood.value(objective.blur(ahead, blurred)))


def lucy_images(objective: Objective) -> Iterator[Array]:
    """The iterates from a flat start, each valid until the next."""
    method = FastLucy()
    return (step.x[0] for step in method._iterate(objective, method._start(objective)[None]))
