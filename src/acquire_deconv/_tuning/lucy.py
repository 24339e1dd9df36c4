"""Richardson-Lucy with Nesterov's momentum, whose regulariser is an early stop."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from acquire_deconv._kernels import multiplicative
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective

_UNSEEN = 1e-3  # of a pixel's light; this much of it stays as it is, which calms the margins


def lucy_steps(objective: Objective) -> Iterator[Array]:
    """Images from a flat start, each valid until the next. k steps are about k + k²/8 plain ones."""
    likelihood, operator = objective.likelihood, objective.operator
    data = likelihood.counts, likelihood.background, likelihood.weights
    round_off = float(np.finfo(objective.dtype).eps)
    image = np.full(operator.image_shape, objective.brightness, objective.dtype)
    ahead, factors, ratios = image.copy(), np.empty_like(image), objective.new_data()
    sensitivity = objective.write_sensitivity(np.empty_like(image), ratios)
    for step in count():
        over_pixels(multiplicative.ratio, operator.forward(ahead, ratios), *data, round_off)
        operator.adjoint(ratios, factors)
        arguments = factors, sensitivity, _UNSEEN, step / (step + 3)
        over_pixels(multiplicative.correct_with_momentum, image, ahead, *arguments)
        yield image
