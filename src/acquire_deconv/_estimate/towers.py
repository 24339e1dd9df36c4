"""Find what towers over the rest of a frame without being a point: a planet, a saturated clump.

Its wings reach so far, and converge so slowly, that they would make the choice for all the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import box_mean
from acquire_deconv._types import Array
from acquire_deconv.model._blur import Blur


class Light(NamedTuple):
    """A block's light without its points, where that is good, and where it is saturated."""

    values: Array
    good: Array
    censored: Array | None


def glare_of_towers(lights: Sequence[Light], blur: Blur, noise: float, gain: float) -> list[Array]:
    """For each block, the pixels that the towers' light disturbs; an empty list if there are none.

    ``noise`` is an ordinary pixel's standard deviation, and ``gain`` a photon.
    """
    means = [box_mean(each.values, [3] * each.values.ndim) for each in lights]
    dark, ordinary = np.quantile(np.concatenate([m.ravel()[::7] for m in means]), [0.1, 0.6])
    heights = [mean - mean.dtype.type(dark) for mean in means]
    ordinary += noise - dark

    def glare(least: float) -> list[Array]:
        wings = []
        for height, light in zip(heights, lights, strict=True):
            tower = height * (height > least)
            if light.censored is not None:
                tower[light.censored] = _tuned.BEYOND_CEILING * height[light.censored]
            wings.append(blur.forward(blur._as_image(tower)) if tower.any() else tower)
        widest = np.quantile(np.concatenate([w.ravel()[::7] for w in wings]), 1 - _tuned.MOST_GLARE)
        return [wing > max(_tuned.GLARE * ordinary, widest) for wing in wings]

    def highest(zones: Sequence[Array]) -> float:
        parts = zip(heights, lights, zones, strict=True)
        return max(float(np.max(h, where=at.good & ~zone, initial=0)) for h, at, zone in parts)

    found = glare(np.inf)
    least = highest(found) / 2
    while least > max(_tuned.TOWER_GAP * ordinary, _tuned.LOWEST_TOWER * gain):
        if _tuned.TOWER_GAP * highest(zones := glare(least)) < least:
            found = zones
        least /= 3
    return found if any(zone.any() for zone in found) else []
