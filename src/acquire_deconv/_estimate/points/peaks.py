"""Where points may be: the peaks of a matched filter that is blind to smooth light."""

from dataclasses import replace

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import box_mean, running
from acquire_deconv._estimate.points.model import PointModel
from acquire_deconv._estimate.points.table import Points, flat_indices, offsets_within
from acquire_deconv._types import Array, Map
from acquire_deconv.model._likelihood import Likelihood

_MEDIAN_SQUARE = 0.455  # of a standard normal variable


class PeakFinder:
    """The data averaged under the PSF, less the local mean of that, against its noise."""

    def __init__(self, model: PointModel, data: Likelihood, gain: float) -> None:
        self._model, self._data = model, data
        self._window = [max(int(2.5 * width) | 1, 3) for width in model.fwhm]
        near = zip(model.to_core + model.blur.center, 3 * np.array(self._window), strict=True)
        psf = model.blur.psf[tuple(slice(max(at - far, 0), at + far + 1) for at, far in near)]
        psf = np.pad(
            psf, [(w * (r > 0),) * 2 for w, r in zip(self._window, model.reach, strict=True)]
        )
        kernel = psf - box_mean(psf, self._window)
        seen = self._gathered(np.ones_like(data.counts))
        self._seen = np.maximum(seen, 1e-3 * seen.max())
        total = float(seen.max() / np.max(data.weights))  # of a PSF that may be cut to its core
        self._response = float(np.sum(kernel * psf)) / total
        self._around = offsets_within(np.minimum(model.reach, 1))
        # About the PSF's half width, along each axis and each diagonal.
        ways = self._around[len(self._around) // 2 + 1 :]
        ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
        self._ways = np.rint(ways * np.maximum(0.7 * model.fwhm, 1)).astype(np.intp)
        moved = (np.roll(psf, way, range(psf.ndim)) for way in self._ways)
        self._falls = np.array([np.sum(psf * (psf - each)) for each in moved]) / np.sum(
            kernel * psf
        )
        # With the peak's own photons in the variance, a chance few on a dark sky do not pass.
        self._variance = np.maximum(self._gathered(data.counts) / self._seen, 1e-6 * gain)
        self._variance *= gain * float(np.sum(kernel**2)) / total / self._seen

    def find(self, known: Map, least: float, spread: Array) -> tuple[Points, Array]:
        """Peaks of so many standard deviations beside the ``known`` points' light.

        With each comes its sharpness: 1 if it falls as fast as a point in every direction.
        """
        (mean, height), variance = self._filtered(known), self._variance
        if isinstance(known, np.ndarray):  # an error of the PSF must not pass for a companion
            nearby = box_mean(known, [int(width) | 1 for width in self._model.fwhm])
            variance = variance + np.square(_tuned.FAINTEST_COMPANION / least * nearby)
        significance = height / np.sqrt(variance)
        is_highest = height >= running(np.maximum, height, 2 * self._around[-1] + 1)
        pixels = np.argwhere(is_highest & (significance > least))
        # Of equal neighbours, the first.
        index, inside = flat_indices(pixels, self._around, mean.shape)
        highest = np.where(inside, height.reshape(-1)[index], -np.inf).argmax(axis=1)
        pixels = pixels[highest == len(self._around) // 2]
        at = tuple(pixels.T)
        ahead, behind = (
            mean.reshape(-1)[flat_indices(pixels, ways, mean.shape)[0]]
            for ways in (self._ways, -self._ways)
        )
        falls = (mean[at][:, None] - (ahead + behind) / 2) / self._falls
        peaks = Points.guessed(pixels, height[at] / self._response, spread)
        return replace(peaks, signal_to_noise=significance[at]), falls.min(axis=1) / height[at]

    def quietness(self, known: Map) -> float:
        """The filter's robust variance, over that which the noise should give it."""
        squares = np.square(self._filtered(known)[1]) / self._variance
        seen = np.broadcast_to(np.greater(self._data.weights, 0), squares.shape)
        return float(np.median(squares[seen])) / _MEDIAN_SQUARE if seen.any() else 1.0

    def _filtered(self, known: Map) -> tuple[Array, Array]:
        mean = self._gathered(self._data.counts - self._data.background - known) / self._seen
        return mean, mean - box_mean(mean, self._window)

    def _gathered(self, values: Array) -> Array:
        blur = self._model.blur
        return blur.adjoint(values * self._data.weights)[blur.frame]
