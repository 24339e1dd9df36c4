"""The floor: a smooth sky under the whole scene, which is fitted as background and put back."""

from dataclasses import replace
from math import sqrt

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.dark import LocalMeans
from acquire_deconv._detector.levels import Levels, brightness_of, quadratic_terms
from acquire_deconv._types import Array

_PLACES = 4000  # that a surface is fitted to


def with_floor(levels: Levels, means: LocalMeans, known: float | None, noise: float) -> Levels:
    """From the local means of the extended light, above a background that may be ``known``.

    ``noise`` is a pixel's standard deviation. If the sky is clearly negative, a known background
    is lowered; without one, the floor is negative too.
    """
    error = noise / sqrt(0.1 * len(means.first))
    is_shared = max(levels.correlation_lengths) > 1
    doubt = max(_tuned.NEGATIVE_SKY[is_shared] * noise, 3 * error)
    if known is not None and (typical := float(np.median(means.both))) < -doubt:
        levels, means = replace(levels, background=levels.background + typical), means.less(typical)
        known += typical
    terms, sky = _sky(means, error)
    level, room = means.floor(sky)
    # The darkest places are a tenth as many as the dark ones, so their level is less sure.
    is_negative = known is None and np.quantile(sky, 0.05) + level + min(room, 6 * error) < -doubt
    least, level = min(-levels.shift, 0.0) if is_negative else 0.0, level - room
    if known is not None and not terms and level < 0.25 * known:
        level = 0.0  # what is left of a known background is the scene's, unless it is large
    floors = np.maximum(sky + level, max(least, -levels.shift - (known or 0.0)))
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
