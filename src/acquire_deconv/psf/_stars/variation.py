"""Find the sources whose shapes agree, and whether their shape changes across the frame."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from acquire_deconv._types import Array
from acquire_deconv.psf._stars.sources import WIDTH_TOLERANCE, Mask

# Shapes are logarithms of widths, so these are shares of a width.
_LEAST_ERROR = 0.01  # no source knows its shape better: pixels and neighbours see to that
_LEAST_TOLERANCE = 0.06
_WORTH_A_FIELD = 0.02  # rms; less does not repay several convolutions in place of one
_LEAST_SOURCES = 8
_SIGNIFICANCE = 2.5  # of the held-out sources' gain, in standard errors
# Tried for the trend: its size, and the distance over which it changes, in sides of the frame.
_TRENDS = [(size, length) for length in (2, 1, 0.5) for size in (0.03, 0.1, 0.3, 1)]


@dataclass(frozen=True, eq=False)
class Trend:
    """Shapes over the frame, by Gaussian-process regression. With ``size`` 0 it is their mean."""

    size: float
    length: float
    places: Array
    mean: Array
    coefficients: Array
    held_out: Array  # how far each source lies from the trend of the others

    def at(self, places: Array) -> Array:
        near = _covariance(places, self.places, self.size, self.length)
        return np.asarray(self.mean + near @ self.coefficients)


def find_trend(places: Array, shapes: Array, errors: Array) -> tuple[Trend, Mask]:
    """Return the trend that predicts held-out sources best, and the sources that follow it."""
    errors = np.hypot(errors, _LEAST_ERROR)
    widest = np.maximum(3 * errors, WIDTH_TOLERANCE)

    @cache
    def trend_of(chosen: bytes) -> Trend:
        usual = np.frombuffer(chosen, bool)
        return _best_trend(places[usual], shapes[usual], errors[usual])

    def gathered(usual: Mask, limit: Array | float) -> Mask:
        for _ in range(6):
            trend = trend_of(usual.tobytes())
            apart = np.abs(shapes - trend.at(places)).max(axis=1)
            if usual.sum() > 3:
                apart[usual] = np.abs(trend.held_out).max(axis=1)
            spread = max(float(np.median(apart[usual] / errors[usual])), 1)
            follows = apart <= np.clip(3 * spread * errors, _LEAST_TOLERANCE, limit)
            usual = follows if follows.any() else usual
        return usual

    # A trend may show only among sources of all widths. Without one, the wider are no stars.
    first = _like_the_yardstick(shapes, errors)
    usual = gathered(first, np.inf)
    usual = gathered(usual if trend_of(usual.tobytes()).size else first, widest)
    return trend_of(usual.tobytes()), usual


def _like_the_yardstick(shapes: Array, errors: Array) -> Mask:
    """That is the source which most others resemble; of equals, the narrowest.

    Nothing is narrower than the PSF, so narrower sources vote against it.
    """
    alike = np.abs(shapes - shapes[:, None]).max(axis=2) <= WIDTH_TOLERANCE
    narrower = (shapes[:, None, :2] - shapes[:, :2]).min(axis=2) > _LEAST_TOLERANCE + 3 * errors
    votes = np.where(narrower, -1, alike) @ (1 / np.maximum(errors, 0.02))
    return np.asarray(alike[np.lexsort((shapes[:, :2].sum(axis=1), -votes.round(3)))[0]])


def _best_trend(places: Array, shapes: Array, errors: Array) -> Trend:
    def losses(trend: Trend) -> Array:
        # A logarithm, so that a few blends decide nothing.
        return np.asarray(np.log1p((trend.held_out**2).sum(axis=1) / (3 * errors) ** 2))

    level = _regression(places, shapes, errors, 0, 1)
    if len(places) < _LEAST_SOURCES:
        return level
    trends = (_regression(places, shapes, errors, *each) for each in _TRENDS)
    best = min(trends, key=lambda trend: float(losses(trend).sum()))
    gains = losses(level) - losses(best)
    is_better = gains.mean() > _SIGNIFICANCE * gains.std(ddof=1) / np.sqrt(len(gains))
    return best if is_better and best.at(places).std(axis=0).max() > _WORTH_A_FIELD else level


def _regression(places: Array, shapes: Array, errors: Array, size: float, length: float) -> Trend:
    mean = np.average(shapes, axis=0, weights=errors**-2)
    inverse = np.linalg.inv(_covariance(places, places, size, length) + np.diag(errors**2))
    coefficients = inverse @ (shapes - mean)
    # Each source is left out in closed form (Rasmussen and Williams, 2006, equation 5.12).
    held_out = coefficients / inverse.diagonal()[:, None]
    return Trend(size, length, places, mean, coefficients, held_out)


def _covariance(these: Array, those: Array, size: float, length: float) -> Array:
    squared = ((these[:, None] - those) ** 2).sum(axis=2)
    return np.asarray(1 + size**2 * np.exp(-0.5 * squared / length**2))
