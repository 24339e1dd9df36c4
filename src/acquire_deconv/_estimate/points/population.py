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
    Faint points leave it in ``doubt``: it may well be larger by so much.
    """

    share: float = 0.0
    spread: tuple[tuple[float, ...], ...] = ()
    scatter: float = 0.0
    doubt: float = 0.0

    @property
    def is_star_field(self) -> bool:
        """Whether a peak too faint to show its width is more likely a point than not."""
        return self.share > 0.5


def stands_clear(points: Points) -> Array:
    """Which points the model fits, on ground that is calm beside their height."""
    return np.asarray((points.clutter < _tuned.MOST_CLUTTER) & (points.bend < _tuned.MOST_BEND))


def stands_out(points: Points) -> Array:
    """Which of them are so high that their ground hardly matters."""
    roughness = np.maximum(points.clutter / _tuned.MOST_CLUTTER, points.bend)
    return np.asarray(roughness < _tuned.STANDING_OUT)


def is_trail(points: Points, widths: Array) -> Array:
    """Which are surely no broader than a point, as a trailed star or a close pair is."""
    breadth = widths[:, max(widths.shape[1] - 2, 0)]
    return np.asarray(stands_out(points) & (breadth + 2 * points.spread_error < _tuned.THINNEST))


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
    has_shape = (np.ptp(widths, axis=1) < _tuned.WIDEST) | is_trail(clear, widths)
    telling = width[has_shape & (errors < _tuned.POINT_SCATTER) & (width < _tuned.WIDEST_BRIGHT)]
    usual, share = max(float(np.median(telling)), 0.0) if telling.size else 0.0, 0.5
    for _ in range(30):
        chances = chance_of_a_point(width - usual, errors, share)
        share = (chances.sum() + 0.5) / (len(peaks) + 1.5)
    if not Population(share).is_star_field:
        return Population(float(share))
    weights = 1 / (errors**2 + _tuned.SUREST_SPREAD**2)
    may_be = width - usual < 3 * np.hypot(errors, _tuned.POINT_SCATTER)
    spread, doubt = _usual_spread(clear, weights * may_be + 1e-9, axes)
    weights *= chances
    apart = np.abs(clear.free_spread - spread).max(axis=(1, 2)) ** 2 - 2 * errors**2
    scatter = np.sqrt(max(_weighted_median(apart, weights), 0))
    return Population(float(share), tuple(map(tuple, spread.tolist())), float(scatter), doubt)


def _usual_spread(points: Points, weights: Array, axes: Array) -> tuple[Array, float]:
    """A robust mean, since a median of faint points is too noisy, and the doubt about it."""
    spreads = points.free_spread
    mean = np.apply_along_axis(_weighted_median, 0, spreads, weights)
    for _ in range(5):
        misses = np.abs(spreads - mean).max(axis=(1, 2)) * np.sqrt(weights)
        tamed = weights / (1 + (misses / 3) ** 4)
        mean = np.average(spreads, axis=0, weights=tamed)
    size = np.zeros_like(mean)
    size[axes, axes] = np.trace(mean) / len(axes)
    # Size and shape are each dropped unless they are more than about two standard errors.
    parts, precision = (size, mean - size), tamed.sum()
    usual = sum(x / (1 + 8 * np.exp(-np.max(x**2) * precision / 2)) for x in parts)
    error = np.linalg.norm(tamed * points.spread_error) / precision
    return np.asarray(usual), float(np.trace(mean - usual) / len(axes) + error / 2)


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(values[order][np.cumsum(weights[order]).searchsorted(weights.sum() / 2)])
