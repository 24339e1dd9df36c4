"""The residuals of a window in units of the noise, and the test for structure in them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from acquire_deconv._types import Array, Region, Shape
from acquire_deconv.report._noise import Noise, calibrated_noise, measured_noise
from acquire_deconv.report._refit import Refit
from acquire_deconv.report._subject import Subject

_SIGNIFICANT = 5.5  # standard deviations; a million patches of noise rarely reach it
_WIDESPREAD = 1.2  # times the noise; a correct model's closest fit stays under 1
_PATCH_SIDES = (2, 3, 5, 9, 17, 33, 65)
_MODEL_TOLERANCE = 0.02  # no PSF or flat field is known more exactly than this
_OVERSHOOT = 0.7  # of the noise that passes the PSF; 0.4 if it is one pixel
_STEPS = 60
_SPIKE = 6.0  # standard deviations


@dataclass(frozen=True)
class Misfit:
    """The patch that departs most from the closest fit, by a positive number if it is brighter.

    ``spread`` is the root mean square of ``sigmas`` over the smallest patches.
    """

    sigmas: float
    place: Shape
    spread: float


@dataclass(frozen=True, eq=False)
class Residuals:
    """``values`` are (data - mean) / noise, and NaN at bad pixels. Spikes are left out of tests."""

    values: Array
    rms: float
    noise_origin: str
    spikes: int
    worst: Misfit
    structured: bool


def examine(subject: Subject, window: Region, restored: Array) -> Residuals | None:
    """None if the window has no noise to measure the residuals by."""
    seen, settings = subject.observed(window), subject.result.settings
    good = seen.good()
    boundary = settings.boundary if restored.shape == subject.shape else "open"
    refit = Refit(restored, seen, subject.psf, boundary)
    mean = refit.mean_of_result(good)
    data = np.where(good, seen.values, np.nan)
    residual = data - mean
    gains: Any = subject.maps.read(window).gain
    gain = settings.gain if gains is None else np.where(gains > 0, gains, 1.0)
    noise = calibrated_noise(subject, seen, gain) or measured_noise(data, mean)
    if noise is None or not good.any():
        return None
    spikes = _spikes(np.nan_to_num(residual), noise.variance((seen.values + mean) / 2))
    good = good & ~spikes
    # Only the run's own measurement of the noise allows for pixels that share it.
    is_exact = gain is None and subject.levels.gain > 0
    spread_limit = _WIDESPREAD + 8 / np.sqrt(good.sum()) if is_exact else np.inf
    for steps in (_STEPS, 4 * _STEPS):
        closest = refit.closest_mean(good, steps)
        worst = _worst_patch(seen.values, closest, good, noise, subject.psf.values)
        excess = max(abs(worst.sigmas) / _SIGNIFICANT, worst.spread / spread_limit)
        if not 1 < excess < 2:
            break  # only a near miss may be explained by a longer fit
    variance = noise.variance(mean)
    return Residuals(
        values=residual / np.sqrt(variance),
        rms=float(np.sqrt(np.mean(residual[good] ** 2 / variance[good]))),
        noise_origin=noise.origin,
        spikes=int(spikes.sum()),
        worst=worst,
        structured=bool(excess > 1),
    )


def _spikes(residual: Array, variance: Array) -> Array:
    """Hot pixels: far above both the noise and every neighbour."""
    around = np.ones((3,) * residual.ndim, bool)
    around[(1,) * residual.ndim] = False
    neighbours = maximum_filter(residual, footprint=around, mode="constant")
    return np.asarray((residual > _SPIKE * np.sqrt(variance)) & (residual > 8 * neighbours))


def _worst_patch(data: Array, mean: Array, good: Array, noise: Noise, psf: Array) -> Misfit:
    residual, variances = data - mean, noise.variance(mean)
    # A nonnegative image follows the noise up but not down, so its mean lies high in the dark.
    overshoot = _OVERSHOOT * np.sqrt(variances * np.sum(psf**2))
    layers = [residual, overshoot, mean, variances, noise.gain * residual]

    def worst_of(side: int) -> Misfit:
        excess, allowed, light, variance, added = (
            uniform_filter(good * layer, side, mode="constant") * side**data.ndim
            for layer in layers
        )
        excess += np.clip(-excess, 0, np.maximum(allowed, 0))
        # A few photons too many or too few must not count as many, however dark the patch.
        variance = np.maximum(variance + np.maximum(added, 0) / 2, -added)
        variance += (_MODEL_TOLERANCE * light) ** 2
        sigmas = excess / np.sqrt(np.maximum(variance, np.min(noise.least)))
        place = np.unravel_index(np.abs(sigmas).argmax(), sigmas.shape)
        return Misfit(
            float(sigmas[place]), tuple(map(int, place)), float(np.sqrt(np.mean(sigmas**2)))
        )

    misfits = [worst_of(side) for side in _PATCH_SIDES]
    return replace(max(misfits, key=lambda each: abs(each.sigmas)), spread=misfits[0].spread)
