"""A block's data, divided between its points and its extended light."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import smooth_mean
from acquire_deconv._estimate.points.search import PointSearch
from acquire_deconv._estimate.points.table import Points
from acquire_deconv._types import Array, Map
from acquire_deconv.model._likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Separation:
    """``extended`` is the data without points and towers; ``trust``, its share of each pixel."""

    points: Points
    extended: Likelihood
    trust: Map
    towers: Array | None = None

    @classmethod
    def of(cls, search: PointSearch, points: Points, towers: Array | None = None) -> Self:
        """Under a bright point, its noise and the PSF's errors drown the extended light.

        Those pixels lose their weight to a smooth guess from round about, so neither rings nor
        the point's misfit can reach the extended light or the choice of its models.
        """
        data, gain, model = search.data, search.gain, search.model
        weights = data.uncensored().weights
        is_seen = np.greater(weights, 0)
        if not len(points) and towers is None:
            return cls(points, data, is_seen.astype(data.counts.dtype))
        light = np.maximum(model.blurred(points), 0)
        # A point that is sharper than the PSF has fainter wings too, which its core cannot show.
        sharper = -np.trace(points.spread, axis1=1, axis2=2) / len(model.axes) - points.spread_error
        errors = np.maximum(points.misfit, 2 * sharper)
        errors = np.clip(_tuned.MISFIT_MARGIN * errors, *_tuned.POINT_ERRORS)
        error = model.blurred(replace(points, flux=points.flux * errors))
        if towers is not None:
            glare = np.maximum(model.blur.forward(towers), 0)
            light, error = light + glare, error + _tuned.TOWER_ERROR * glare
        # Both kinds of noise, as the level at which photons alone would have as much.
        noise = light + weights / gain * error**2
        # A little of the light stays as background, so that the counts stay positive.
        kept = np.minimum(light, _tuned.POINT_PEDESTAL * gain / np.maximum(weights, 1e-3))
        rest = data.counts - light - data.background
        share = data.background + gain
        share = share / (share + noise + weights / gain * np.square(0.05 * light))
        for _ in range(2):
            guess = filled(rest, weights * share, model.fwhm)
            level = np.maximum(guess + data.background, 0) + 1e-3 * gain
            share = (level + kept) / (level + noise)
        censored = data.censored
        if censored is not None:
            explained = censored & (light > 0.25 * data.counts)
            share[explained], censored = 0, censored & ~explained
            share[censored] = 1
        total = share + _tuned.GUESS_WEIGHT * (1 - share)
        background = data.background + kept
        counts = np.maximum(background + guess + share / total * (rest - guess), 0)
        counts, background, weights = (
            np.asarray(each, light.dtype) for each in (counts, background, data.weights * total)
        )
        extended = Likelihood(counts, background, weights, censored if np.any(censored) else None)
        return cls(points, extended, share * is_seen, towers)


def filled(values: Array, weights: Array, fwhm: Array) -> Array:
    """Local means, each over the narrowest window that holds weight enough."""
    weights = weights / np.maximum(weights.max(), 1e-30)
    weighted, guess = values * weights, np.zeros_like(values)
    for index, widths in enumerate(_tuned.GUESS_WINDOWS):
        window = [int(widths * max(width, 1.5)) | 1 for width in fwhm]
        inherited = 0.01 if index else 1e-5
        held = np.maximum(smooth_mean(weights, window), 0) + inherited
        guess = (smooth_mean(weighted, window) + inherited * guess) / held
    return guess
