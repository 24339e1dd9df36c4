"""The floor: a smooth sky under the whole scene, which is fitted as background and put back."""

from dataclasses import replace
from math import sqrt

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.dark import LocalMeans
from acquire_deconv._detector.levels import Levels, brightness_of, quadratic_terms
from acquire_deconv._types import Array

_PLACES = 4000  # that a surface is fitted to


def with_floor(levels: Levels, means: LocalMeans, known: float, noise: float) -> Levels:
    """From the local means of the extended light, above a ``known`` background.

    ``noise`` is a pixel's standard deviation. The floor is negative only if the sky clearly is.
    """
    error = noise / sqrt(0.1 * len(means.first))
    terms, sky = _sky(means, error)
    level, room = means.floor(sky)
    lowest = float(np.quantile(sky, 0.05)) + level + room
    least = 0.0
    if lowest < -max(_tuned.NEGATIVE_SKY * noise, 3 * error):
        least = min(-levels.shift - known, 0.0)
    level -= room
    if not terms and 0 < level < 0.25 * known:
        level = 0.0  # what is left of a known background is the scene's, unless it is large
    floors = np.maximum(sky + level, least)
    floor = float(floors.mean())
    brightness = brightness_of(means.both - floors, noise) or levels.brightness
    terms = (terms[0] + level - floor, *terms[1:]) if terms else ()
    return replace(levels, floor=floor, floor_terms=terms, least_floor=least, brightness=brightness)


def _sky(means: LocalMeans, error: float) -> tuple[tuple[float, ...], Array]:
    """A quadratic along the dark places, and its values; nothing unless it truly flattens them.

    It is a quantile regression, by reweighted least squares.
    """
    centre, span = means.places.mean(axis=0), np.maximum(means.places.std(axis=0), 1)
    design = np.transpose(quadratic_terms(list(((means.places - centre) / span).T)))
    step = 1 + len(design) // _PLACES
    rows, light = design[::step], means.both[::step]
    scatter = max(float(np.median(np.abs(means.first - means.second))), 1e-6 * np.ptp(light))
    weights, ridge = np.ones(len(light)), 1e-9 * np.eye(design.shape[1])
    for _ in range(25 if scatter else 0):
        weighted = rows.T * weights / weights.sum()
        found = np.linalg.solve(weighted @ rows + ridge, weighted @ light)
        miss = light - rows @ found
        weights = np.abs((miss < 0) - _tuned.SKY_QUANTILE) / np.maximum(
            np.abs(miss), 0.75 * scatter
        )
    if scatter:
        sky = design @ found
        flat, curved = (np.diff(means.darkest([0.02, 0.4], above))[0] for above in (0.0, sky))
        if max(curved, 0) + error < _tuned.SKY_FLATTENING * flat:
            return (*found.tolist(), *centre.tolist(), *span.tolist()), sky
    return (), np.zeros(len(design))
