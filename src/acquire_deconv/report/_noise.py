"""The variance of a pixel, from the detector's calibration or else from the residuals."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from acquire_deconv._detector.readout import Readout
from acquire_deconv._types import Array, Map
from acquire_deconv.report._subject import Subject

_FEWEST_SAMPLES = 16
_REWEIGHTINGS = 6
_OUTLIER = 16.0  # in variances


@dataclass(frozen=True, eq=False)
class Noise:
    """The variance is ``gain * mean + constant``, and never under ``least``."""

    gain: Map
    constant: Map
    least: Map
    origin: str

    def variance(self, mean: Array) -> Array:
        return np.asarray(np.maximum(self.gain * mean + self.constant, self.least))


def calibrated_noise(subject: Subject, seen: Readout, gain: Map | None) -> Noise | None:
    """The noise that the run was told of or measured, if any."""
    levels = subject.levels
    if gain is not None and not levels.shift:
        origin = "from the given gain and read noise"
    elif levels.gain:
        gain, origin = levels.gain, "as the run measured it"
    else:
        return None
    return Noise(gain, gain * (seen.read_variance + levels.shift), 1e-3 * gain**2, origin)


def measured_noise(data: Array, mean: Array) -> Noise | None:
    """``data`` are NaN at bad pixels. There is no answer for a few pixels, or without noise."""
    if (fitted := _fitted_noise(data - mean, mean)) is None:
        return None
    # Where most pixels are empty the fit follows single photons, and the residuals understate them.
    levels, counts = np.unique(data[np.isfinite(data)], return_counts=True)
    if levels.size > 1 and counts[0] > counts.sum() / 4:
        photon, empty = float(levels[1] - levels[0]), float(levels[0])
        if photon > np.max(fitted.gain):
            origin = "taking the smallest step in the data as one photon"
            return Noise(photon, -photon * empty, 1e-3 * photon**2, origin)
    return fitted


def _fitted_noise(residual: Array, mean: Array) -> Noise | None:
    """Fit the variance to differences of neighbours, which smooth misfit hardly enters."""
    for axis in np.flatnonzero(np.array(residual.shape) > 1):
        residual = np.diff(residual, axis=axis) / np.sqrt(2)
        mean = np.delete(mean, 0, axis) - np.diff(mean, axis=axis) / 2
    usable = np.isfinite(residual)
    squares, means = residual[usable] ** 2, mean[usable]
    if squares.size < _FEWEST_SAMPLES or squares.mean() <= 1e-11 * np.mean(means**2):
        return None
    unit, darkest = float(np.sqrt(squares.mean())), float(means.min())
    squares = squares / unit**2
    design = np.column_stack([(means - darkest) / unit, np.ones(means.size)])
    variance, capped = np.ones(means.size), squares
    for _ in range(_REWEIGHTINGS):
        (gain, dark), _ = nnls(design / variance[:, None], capped / variance)
        least = max(1e-3 * gain**2, 1e-6)
        variance = np.maximum(design @ (gain, dark), least)
        # A single photon is no outlier, however dark its surroundings.
        capped = np.minimum(squares, _OUTLIER * (variance + gain**2))
    return Noise(
        gain * unit,
        dark * unit**2 - gain * unit * darkest,
        max(dark, least) * unit**2,
        "estimated from the differences between neighbouring residuals",
    )
