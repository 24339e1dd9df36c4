"""Measure the noise from the finest detail of an image, which blur has emptied of signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb, sqrt
from typing import TypeAlias

import numpy as np

from acquire_deconv._detector.local import dimensions_of
from acquire_deconv._types import Array, Shape

# Values, and where they are good.
Blocks: TypeAlias = Sequence[tuple[Array, Array]]

_WINDOW = {1: 31, 2: 7, 3: 5}
_OUTLIER = 5.0  # times the expected variance of a window
_LONGEST_CORRELATION = 4
_SHARED = 1.15  # the rise in variance, at twice the distance, that shows shared noise


@dataclass(frozen=True, eq=False)
class Variances:
    """The mean and the noise's variance in many small windows."""

    means: Array
    variances: Array

    def shift(self) -> float:
        """The s that best makes the variance proportional to ``mean + s``."""
        darkest = float(self.means.min())
        above, unit = self.means - darkest, float(np.median(self.variances))
        span = float(np.quantile(above, 0.99)) + sqrt(unit)
        design = np.stack([np.ones_like(above), above / span], axis=1)
        variances, expected = self.variances / unit, np.ones_like(above)
        for _ in range(8):
            scaled = design / expected[:, None]
            ratios = np.minimum(variances / expected, _OUTLIER)
            base, slope = np.linalg.lstsq(scaled.T @ scaled, scaled.T @ ratios)[0]
            base = max(base, 0.0)
            slope = max(slope, 0.1 * base, 1e-9)  # flatter than this is as good as constant
            expected = np.maximum(design @ (base, slope), 1e-3)
        return float(span * base / slope - darkest)

    def gain(self, shift: float) -> float:
        """The variance over ``mean + shift``."""
        levels = self.means + shift
        ratios = self.variances[levels > 0] / levels[levels > 0]
        if not ratios.size:
            return 0.0
        return float(np.minimum(ratios, _OUTLIER * np.median(ratios)).mean())


def measure_variances(blocks: Blocks, distances: Shape) -> Variances | None:
    """Pixels ``distances`` apart are taken as independent. None if nothing varies."""
    means, variances = [], []
    for values, good in blocks:
        mean, variance = _windows(values, good, distances, _margins(values.shape, distances))
        means.append(mean[variance > 0])
        variances.append(variance[variance > 0])
    found = Variances(np.concatenate(means), np.concatenate(variances))
    return found if found.means.size else None


def apparent_correlation(blocks: Blocks) -> Shape:
    """Along each axis, the distance past which the finest detail is uncorrelated."""
    ndim = blocks[0][0].ndim
    return tuple(
        next(
            (k for k in range(1, _LONGEST_CORRELATION) if not _shared(blocks, axis, k)),
            _LONGEST_CORRELATION,
        )
        for axis in range(ndim)
    )


def _shared(blocks: Blocks, axis: int, distance: int) -> bool:
    """Whether differences grow when their span is doubled, even where the scene is calm."""
    shape = blocks[0][0].shape
    near, far = (
        tuple(k if a == axis else 1 for a in range(len(shape))) for k in (distance, 2 * distance)
    )
    margins = _margins(shape, far)
    if not margins[axis]:
        return False
    fine, coarse = (
        np.concatenate([_windows(values, good, lags, margins)[1] for values, good in blocks])
        for lags in (near, far)
    )
    # Structure raises the ratio in places; shared noise raises it everywhere.
    varied = (fine > 0) & (coarse > 0)
    fine, coarse = fine[varied], coarse[varied]
    if (count := fine.size // 2) < 20:
        return False
    size = fine * coarse
    calm = size <= np.median(size)
    return bool(np.median(coarse[calm] / fine[calm]) > _SHARED + 2 / sqrt(count))


def _order(shape: Shape) -> int:
    """Of the differences; along a single axis it takes a higher one to remove the signal."""
    return 2 if sum(length > 4 for length in shape) > 1 else 4


def _margins(shape: Shape, lags: Shape) -> Shape:
    """What the differences cost on each side; 0 along an axis that is too short for them."""
    reaches = [_order(shape) // 2 * lag for lag in lags]
    return tuple(r if n > 2 * r else 0 for r, n in zip(reaches, shape, strict=True))


def _windows(values: Array, good: Array, lags: Shape, margins: Shape) -> tuple[Array, Array]:
    """In separate windows, the mean and the mean squared difference, scaled for white noise.

    The latter is 0 where too few pixels are good.
    """
    order, detail, usable = _order(values.shape), values.astype(np.float64), good
    if not any(margins):
        return np.zeros(0), np.zeros(0)
    for axis, (lag, margin) in enumerate(zip(lags, margins, strict=True)):
        if margin:
            starts = [margin + (k - order // 2) * lag for k in range(order + 1)]
            length = values.shape[axis] - 2 * margin
            parts = [(slice(None),) * axis + (slice(s, s + length),) for s in starts]
            taps = [(-1) ** k * comb(order, k) for k in range(order + 1)]
            detail = np.asarray(sum(t * detail[part] for t, part in zip(taps, parts, strict=True)))
            usable = np.logical_and.reduce([usable[part] for part in parts])
    inner = values[tuple(slice(m, n - m) for m, n in zip(margins, values.shape, strict=True))]
    side = _WINDOW[dimensions_of(values.shape)]
    count = cell_sums(usable, side)
    kept = count >= max(0.5 * count.max(), 1)
    white = comb(2 * order, order) ** np.count_nonzero(margins)
    squares, count = cell_sums(np.square(detail) * usable, side) / white, np.maximum(count, 1)
    return (cell_sums(inner * usable, side) / count).ravel(), (kept * squares / count).ravel()


def cell_sums(values: Array, side: int) -> Array:
    for axis, length in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(0, length, side), axis, np.float64)
    return values
