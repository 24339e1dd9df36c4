"""From a readout and the measured levels to the counts that a model is fitted to."""

from dataclasses import dataclass
from math import prod, sqrt

import numpy as np

from acquire_deconv._detector.dark import dark_window
from acquire_deconv._detector.levels import Levels
from acquire_deconv._detector.local import box_mean, good_mean
from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._types import Array, Map
from acquire_deconv.model._blur import Blur

_HOT_MARGIN, _HOT_DEVIATIONS = 2.5, 8.0
_DARK_DEVIATIONS = 4.5


@dataclass(frozen=True, eq=False)
class Counts:
    """With A the ``operator``, ``values`` have the mean ``exposure * A x + background``.

    The scene is ``x + floor``. A ``saturated`` value is the least that the pixel had.
    """

    operator: Blur
    values: Array
    background: Map
    exposure: Map
    bad: Array | None
    floor: Map
    saturated: Array | None


def counts_of(
    seen: Readout, operator: Blur, levels: Levels, defects: Defects, masks_hot_pixels: bool
) -> Counts:
    """Pixels that are masked here are added to ``defects``."""
    exposure = seen.exposure / levels.exposure_unit
    shift, floor = (
        seen.read_variance + levels.shift,
        levels.floor_on(seen.origin, seen.values.shape),
    )
    background = seen.background + levels.background + shift
    if isinstance(floor, np.ndarray):  # below this the counts' mean would be negative
        floor = np.maximum(floor, -background / np.maximum(exposure, 1e-3)).astype(operator.dtype)
    background = background + floor * exposure
    values = seen.values + shift if np.any(shift) else seen.values
    bad = seen.bad
    if np.any(room := floor - levels.least_floor):
        lift = _lift(seen, values - background, exposure, operator, levels, room)
        if lift is not None:
            values = values + exposure * np.maximum(operator.forward(lift), 0)
            floor = floor - lift[operator.frame]
    bad = defects.joined(bad, values < 0, "too negative")
    if masks_hot_pixels and levels.gain:
        hot = _hot_pixels(values, background, bad, operator.psf, levels.gain)
        bad = defects.joined(bad, hot, "hot")
    background = np.maximum(background, 0) if np.ndim(background) else max(background, 0.0)
    return Counts(operator, values, background, exposure, bad, floor, seen.saturated)


def _lift(
    seen: Readout, light: Array, exposure: Map, operator: Blur, levels: Levels, room: Map
) -> Array | None:
    """How far the floor must give way where the image is darker than it; None if nowhere.

    The floor comes from a sample, and must never clip a corner that the sample missed.
    """
    level = max(levels.floor + levels.shift + float(np.mean(seen.background)), 0.0)
    typical = levels.floor - levels.least_floor + levels.brightness
    window = dark_window(operator.psf, light.shape, typical, levels.gain * level)
    mean, share = good_mean(light, seen.good(), window)
    pixels = prod(min(size, length) for size, length in zip(window, light.shape, strict=True))
    noise = sqrt(levels.gain * level * prod(levels.correlation_lengths) / pixels)
    deficit = -mean - _DARK_DEVIATIONS * noise / np.sqrt(np.maximum(share, 1e-4))
    deficit = np.where(share > 0.2, deficit / np.maximum(exposure, 1e-3), 0)
    if deficit.max() <= 0:
        return None
    from scipy.ndimage import maximum_filter

    wide = maximum_filter(np.clip(3 * deficit, 0, room), [2 * size + 1 for size in window])
    return operator._as_image(np.clip(box_mean(wide, window), 0, room))


def _hot_pixels(
    values: Array, background: Map, bad: Array | None, psf: Array, gain: float
) -> Array:
    """Pixels that stand out from their neighbours by much more than a point source could."""
    window = [3 if length > 1 else 1 for length in values.shape]
    size = prod(window)

    def neighbours(array: Array) -> Array:
        return np.asarray((size * box_mean(array, window) - array) / max(size - 1, 1))

    point = np.pad(psf, 1)
    core = point >= 0.2 * point.max()
    sharpness = _HOT_MARGIN * np.max(point[core] / np.maximum(neighbours(point)[core], 1e-9))
    light = values - background
    if bad is not None:
        light[bad] = 0
    around = np.maximum(neighbours(light), 0)
    around *= sharpness
    variance = gain * (background * (1 + sharpness**2 / size) + around * (1 + sharpness / size))
    hot: Array = light - around > _HOT_DEVIATIONS * (
        np.sqrt(np.maximum(variance, 0)) + gain * sqrt(sharpness)
    )
    if bad is not None and hot.any():  # beside a masked pixel the neighbours are not known
        hot &= box_mean(bad.astype(np.float32), window) < 0.5 / size
    return hot
