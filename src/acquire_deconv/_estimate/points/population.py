"""What a frame's brightest peaks say of its points."""

from dataclasses import dataclass

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._estimate.points.table import Points
from acquire_deconv._types import Array


@dataclass(frozen=True)
class Population:
    """The ``share`` of the peaks that are points, their usual spread, and its ``scatter``.

    A usual spread other than zero comes of a PSF that is slightly off, or of beads with a size.
    """

    share: float = 0.0
    spread: tuple[tuple[float, ...], ...] = ()
    scatter: float = 0.0

    @property
    def is_star_field(self) -> bool:
        """Whether a peak too faint to show its width is more likely a point than not."""
        return self.share > 0.5


def stands_clear(points: Points) -> Array:
    """Which points the model fits, on ground that is calm beside their height."""
    return np.asarray((points.clutter < _tuned.MOST_CLUTTER) & (points.bend < _tuned.MOST_BEND))


def chance_of_a_point(excess: Array, error: Array, share: float) -> Array:
    """For peaks that are so much wider than a point, against that of a resolved object."""
    point = np.hypot(error, _tuned.POINT_SCATTER)
    resolved = np.hypot(error, _tuned.RESOLVED_SCATTER)
    against = (excess.clip(0) / point) ** 2 / 2 + np.log(point / resolved)
    against -= ((_tuned.RESOLVED_SPREAD - excess).clip(0) / resolved) ** 2 / 2
    return np.asarray(share / (share + (1 - share) * np.exp(against.clip(-30, 30))))


def population_of(peaks: Points, axes: Array) -> Population:
    """From peaks that were fitted with free spreads. The share is found by expectation steps."""
    clear = peaks[stands_clear(peaks)]
    if not len(clear):
        return Population()
    widths, errors = np.linalg.eigvalsh(clear.free_spread[:, axes][:, :, axes]), clear.spread_error
    width = widths.mean(axis=1)
    telling = width[(errors < _tuned.POINT_SCATTER) & (np.ptp(widths, axis=1) < _tuned.WIDEST)]
    telling = telling[telling < _tuned.WIDEST_BRIGHT]
    usual, share = max(float(np.median(telling)), 0.0) if telling.size else 0.0, 0.5
    for _ in range(30):
        chances = chance_of_a_point(width - usual, errors, share)
        share = (chances.sum() + 0.5) / (len(peaks) + 1.5)
    if not Population(share).is_star_field:
        return Population(float(share))
    weights = chances / (errors**2 + 0.03**2)
    spread = np.apply_along_axis(_weighted_median, 0, clear.free_spread, weights)
    spread *= 1 - np.exp(-(spread**2) * weights.sum() / 4)  # what noise could give is dropped
    apart = np.abs(clear.free_spread - spread).max(axis=(1, 2)) ** 2 - 2 * errors**2
    scatter = np.sqrt(max(_weighted_median(apart, weights), 0))
    return Population(float(share), tuple(map(tuple, spread.tolist())), float(scatter))


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(values[order][np.cumsum(weights[order]).searchsorted(weights.sum() / 2)])
