"""Give back the light that a regulariser takes."""

from math import prod

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import dimensions_of, odd_window, smooth_mean
from acquire_deconv._estimate.postfilter import blur_of
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective


def restore_flux(objective: Objective, gain: float, image: Array) -> None:
    """Multiply ``image`` by the smooth factor that fits the data best.

    This is one Newton step on the likelihood alone, for a factor that is constant over a few widths
    of the PSF. It changes how bright things are, and not their shapes.
    """
    if objective.feasible.flux is not None:
        return
    likelihood, operator = objective.likelihood, blur_of(objective)
    least = _tuned.FLUX_LEAST_WINDOW[dimensions_of(image.shape)]
    window = odd_window(operator.psf, _tuned.FLUX_WINDOW_WIDTHS, least)
    blurred = np.maximum(operator.forward(image), 0)
    expected = blurred + likelihood.background + 1e-3 * min(gain, 1.0) + 1e-6

    def gathered(light: Array) -> Array:
        share = operator.adjoint(light * likelihood.weights / expected)
        share *= image
        return smooth_mean(share, window)

    information = gathered(blurred)
    information += max(gain / (_tuned.FLUX_PRIOR_SPREAD**2 * 2 * prod(window)), 1e-6)
    factor = gathered(likelihood.data_given(blurred)[0] - likelihood.background - blurred)
    factor /= information
    image *= 1 + np.clip(factor, -0.5, 1.0, out=factor)
