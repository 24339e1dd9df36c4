"""The residuals of a window in units of the noise, and what in them no regulariser explains."""

from dataclasses import dataclass
from functools import reduce
from math import prod, sqrt
from typing import Any

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter, uniform_filter

from acquire_deconv._detector.local import box_mean
from acquire_deconv._detector.noise import cell_sums, measure_variances
from acquire_deconv._detector.readout import Readout
from acquire_deconv._types import Array, Map, Shape
from acquire_deconv.report._subject import Subject

_SIGNIFICANT = 5.5  # standard deviations; a million patches of noise rarely reach it
_SPIKE = 6.0  # standard deviations
_PATCH_SIDES = (2, 8, 32)
_LEVEL_TOLERANCE = 0.02  # no background or flat field is known more exactly than this
_NOISE_TOLERANCE = 1.5  # nor the noise's power at one frequency than this
_BANDS = 10.0 ** np.arange(-8, 0)  # edges, in the share of a frequency's power that the PSF passes
_FINEST_SCENE = 4.0  # times the power of its coarse detail; a field of points has 1


@dataclass(frozen=True, eq=False)
class Residuals:
    """``values`` are (data - mean) / noise, and NaN at bad pixels. Spikes are left out of tests.

    ``finding`` says what no scene explains, if anything, and ``place`` where that shows most.
    """

    values: Array
    rms: float
    noise_origin: str
    spikes: int
    finding: str
    place: Shape


def examine(subject: Subject, seen: Readout, reblurred: Array) -> Residuals | None:
    """None if the window has no noise to measure the residuals by."""
    good = seen.good() & np.isfinite(reblurred)
    mean = np.where(good, seen.exposure * reblurred + seen.background, seen.values)
    residual = seen.values - mean
    if not good.any() or (noise := _noise(subject, seen, mean, good)) is None:
        return None
    gain, shift, origin = noise

    def variance(level: Map) -> Array:
        return np.asarray(gain * np.maximum(level + shift, 1e-3 * gain))

    values = np.where(good, residual / np.sqrt(variance(mean)), np.nan)
    # A few photons too many must not count as many, however dark their place.
    variances = variance(np.maximum(mean, mean + residual / 2))
    spikes = _spikes(residual, variances)
    good &= ~spikes
    sigmas, place = _darkest_patch(seen, good, variance(seen.background))
    shared = prod(subject.levels.correlation_lengths)
    finding = ""
    if sigmas > _SIGNIFICANT * sqrt(shared):
        finding = f"the data lie {sigmas:.0f} standard deviations below the background"
    elif _has_finer_detail(subject.psf.values, mean, good * residual, shared * good * variances):
        finding = "the data have finer detail than the PSF lets through"
        place = _highest(box_mean(good * residual**2 / variances, (3,) * good.ndim))[1]
    rms = float(np.sqrt(np.mean(values[good] ** 2)))
    return Residuals(values, rms, origin, int(spikes.sum()), finding, place)


def _noise(
    subject: Subject, seen: Readout, mean: Array, good: Array
) -> tuple[Map, Map, str] | None:
    """The gain and the shift in a variance of ``gain * (mean + shift)``, and their source."""
    levels = subject.levels
    window = tuple(slice(at, at + n) for at, n in zip(seen.origin, good.shape, strict=True))
    gains: Any = subject.maps.read(window).gain
    gain = subject.result.settings.gain if gains is None else np.where(gains > 0, gains, 1.0)
    if gain is not None and not levels.shift:
        return gain, seen.read_variance, "from the given gain and read noise"
    if levels.gain:
        return levels.gain, seen.read_variance + levels.shift, "as the run measured it"
    # The fine detail of the maps is no noise.
    values = seen.values - mean + box_mean(mean, (5,) * mean.ndim)
    if (found := measure_variances([(values, good)], (1,) * good.ndim)) is None:
        return None
    gain = found.gain(shift := max(found.shift(), -float(seen.values[good].min())))
    return (gain, shift, "as their finest detail shows it") if gain else None


def _spikes(residual: Array, variance: Array) -> Array:
    """Hot pixels: far above both the noise and every neighbour."""
    spikes: Array = residual > _SPIKE * np.sqrt(variance)
    if spikes.any():
        around = np.ones((3,) * residual.ndim, bool)
        around[(1,) * residual.ndim] = False
        spikes &= residual > 8 * maximum_filter(residual, footprint=around, mode="constant")
    return spikes


def _darkest_patch(seen: Readout, good: Array, variance: Array) -> tuple[float, Shape]:
    """Light is not negative, so only noise takes a patch below its background."""
    layers = [good * each for each in (seen.values, seen.background, variance)]
    patches, before = [], 1
    for side in _PATCH_SIDES:
        layers, before = [cell_sums(layer, side // before) for layer in layers], side
        data, background, noise = layers
        noise = np.maximum(noise + (_LEVEL_TOLERANCE * background) ** 2, np.min(variance))
        sigmas, cell = _highest((background - data) / np.sqrt(noise))
        place = np.minimum(np.multiply(cell, side) + side // 2, np.subtract(good.shape, 1))
        patches.append((sigmas, tuple(place.tolist())))
    return max(patches)


def _has_finer_detail(psf: Array, mean: Array, residual: Array, variance: Array) -> bool:
    """Whether the residuals have power at frequencies that the PSF all but stops.

    A regulariser leaves its imprint only in proportion to what the PSF passes of the scene.
    """
    shape, unit = residual.shape, sqrt(float(variance.mean()))
    taper = reduce(np.multiply.outer, [np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in shape])

    def power(values: Array) -> Array:
        return np.asarray(np.abs(fft.rfftn(values.astype(np.float32), shape)) ** 2)

    for axis, length in enumerate(shape):  # fold a PSF that is larger than the window
        widths = [(0, -psf.shape[axis] % length * (a == axis)) for a in range(psf.ndim)]
        psf = np.pad(psf, widths).reshape(*shape[:axis], -1, length, *psf.shape[axis + 1 :])
        psf = psf.sum(axis)
    # The taper spreads each frequency over its neighbours.
    passed = uniform_filter(power(psf), 3, mode=["wrap"] * (len(shape) - 1) + ["mirror"]).ravel()
    band = np.searchsorted(_BANDS, passed)
    data = mean + residual
    count, through, left, present = (
        np.bincount(band, weights, len(_BANDS) + 1)
        for weights in (
            None,
            passed,
            power(taper * residual / unit).ravel(),
            power(taper * (data - np.average(data, weights=taper)) / unit).ravel(),
        )
    )
    noise = taper**2 * variance / unit**2
    # Noise that a few bright pixels dominate has few independent frequencies.
    independent = count * noise.sum() ** 2 / (noise**2).sum() / noise.size
    allowed = count * noise.sum() * (_NOISE_TOLERANCE + _SIGNIFICANT / np.sqrt(independent + 1e-9))
    scene = present[-1] / max(through[-1], 1e-9)
    return bool(np.any(left > allowed + _FINEST_SCENE * scene * through))


def _highest(values: Array) -> tuple[float, Shape]:
    place = np.unravel_index(values.argmax(), values.shape)
    return float(values[place]), tuple(map(int, place))
