"""Towers: objects that are far brighter than the rest of a frame, such as a planet, but no points.

Their wings reach so far, and converge so slowly, that they would make the choice for all the rest.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import box_mean, running
from acquire_deconv._estimate.postfilter import blur_of
from acquire_deconv._estimate.separation import filled
from acquire_deconv._types import Array
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._likelihood import Likelihood
from acquire_deconv.model._objective import Objective


class Light(NamedTuple):
    """A block's light without its points, where that is good, and where it is saturated."""

    values: Array
    good: Array
    censored: Array | None


class Towers(NamedTuple):
    """Heights above the dark, in photons: of the highest tower, and of all that is not one."""

    peak: float
    rest: float

    @property
    def least(self) -> float:
        return max(_tuned.TOWER_GAP * self.rest, _tuned.LOWEST_TOWER)


def find_towers(
    lights: Sequence[Light], blur: Blur, noise: float, gain: float
) -> tuple[list[Array], Towers | None]:
    """For each block, the pixels that towers and saturated regions disturb. Then the towers.

    ``noise`` is an ordinary pixel's standard deviation, and ``gain`` a photon.
    """
    means = [box_mean(each.values, [3] * each.values.ndim) for each in lights]
    dark, ordinary = _quantile(means, 0.1), _quantile(means, 0.6)
    heights, ordinary = [mean - dark for mean in means], ordinary - dark + noise

    def glare(least: float) -> list[Array]:
        wings = []
        for height, light in zip(heights, lights, strict=True):
            tower = height * (height > least)
            if light.censored is not None:
                tower[light.censored] = _tuned.BEYOND_CEILING * height[light.censored]
            wings.append(blur.forward(blur._as_image(tower)) if tower.any() else tower)
        widest = _quantile(wings, 1 - _tuned.MOST_GLARE)
        return [wing > max(_tuned.GLARE * ordinary, widest) for wing in wings]

    def highest(zones: Sequence[Array]) -> float:
        parts = zip(heights, lights, zones, strict=True)
        return max(float(np.max(h, where=at.good & ~z, initial=ordinary)) for h, at, z in parts)

    saturated = found = glare(np.inf)
    broad = _quantile(heights, 1 - _tuned.LARGEST_TOWER)
    least, peak = highest(found) / 2, max(float(height.max()) for height in heights)
    while least > max(_tuned.TOWER_GAP * ordinary, _tuned.LOWEST_TOWER * gain, broad):
        if _tuned.TOWER_GAP * highest(zones := glare(least)) < least:
            found = zones
        least /= 3
    towers = Towers(peak / gain, highest(found) / gain)
    is_alone = towers.rest * gain < 3 * noise and towers.peak < _tuned.LOWEST_LONE_TOWER
    if is_alone or towers.peak < towers.least or broad > peak / 2:
        return saturated, None
    return found, towers


def _quantile(blocks: Sequence[Array], share: float) -> float:
    return float(np.quantile(np.concatenate([block.ravel()[::7] for block in blocks]), share))


def tower_pixels(data: Likelihood, towers: Towers, photon: float) -> Array:
    """Those of a block that are higher than all the rest, round each that is far higher."""
    from scipy.ndimage import binary_propagation

    height = box_mean(data.counts - data.background, [3] * data.counts.ndim) / photon
    return np.asarray(binary_propagation(height > towers.least, mask=height > 2 * towers.rest))


def fit_towers(
    objective: Objective, bright: Array, towers: Towers, photon: float, fwhm: Array
) -> Array:
    """Their image, by Richardson-Lucy on the pixels round the ``bright`` ones alone.

    They stand on a smooth guess of the ground, which they can add to but not dig into.
    """
    data, blur = objective.likelihood, blur_of(objective)
    light, weights = data.counts - data.background, np.ones_like(data.counts) * data.weights
    height = box_mean(light, [3] * light.ndim)
    wings, faint = (
        blur.forward(blur._as_image(height * bright)),
        _tuned.GLARE * towers.rest * photon,
    )
    ground = np.maximum(filled(light - wings, (wings < faint) * weights, fwhm), 0)
    height -= ground
    nearby = running(np.maximum, height, [int(8 * width) | 1 for width in fwhm])
    own = (wings > faint) & (height > np.maximum(_tuned.TOWER_FOOT * nearby, faint))
    image = before = blur._as_image(height * own)
    beneath = data.background + ground + 0.01 * photon
    seen = blur.adjoint(weights) + 1e-3
    # The solver of this name lets zeros grow back, so it would not keep to these pixels.
    for step in range(min(round(_tuned.TOWER_STEPS * sqrt(towers.peak)), _tuned.MOST_LUCY)):
        ahead = np.maximum(image + step / (step + 3) * (image - before), 0.3 * image)
        blurred = np.maximum(blur.forward(ahead), 0)
        counts = data.data_given(blurred + ground)[0]
        change = blur.adjoint(weights * (counts / (blurred + beneath) - 1)) / seen
        before, image = image, ahead * np.maximum(1 + change, 0.1)
        image[image < 1e-6 * photon] = 0
    return image
