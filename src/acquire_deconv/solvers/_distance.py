"""Estimate how far an iterate is from the minimiser, from the path that led to it."""

from collections.abc import Iterator
from itertools import count
from math import inf, isqrt, sqrt

import numpy as np

from acquire_deconv._kernels import vectors
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array

_MOST_PIXELS = 1 << 20
_SNAPSHOT_RATIO = 1.15
_LEAST_CONTRACTION = 0.42  # a fast start says little about the slow modes that remain
_OUTSHINING = 100  # times the median of the light, such as a hot pixel or a bright star


def sample_rows(image: Array, most_pixels: int) -> Array:
    """A view of whole rows, a prime number apart so as not to fall into step with the image."""
    rows = np.atleast_2d(image)
    if rows.ndim == 2:
        return rows[:: next(p for p in _primes() if image.size <= p * most_pixels)]
    return rows[:, :: next(p for p in _primes() if image.size <= p * most_pixels)]


class DistanceEstimate:
    """Compares iterates k/lag², k/lag and k, and sums the geometric series their gaps begin.

    One short step says nothing, because stalled and slow methods take short steps too. The drift
    over a good part of the whole run does, and so does whether that drift is dying down.
    """

    def __init__(self, start: Array, lag: float) -> None:
        self._lag = lag
        self._snapshots = {0: sample_rows(start, _MOST_PIXELS).copy()}
        # A few pixels can hold most of the norm, and the rest must converge as well.
        levels = self._snapshots[0].ravel()[:: 1 + self._snapshots[0].size // 4096]
        self._ceiling = _OUTSHINING * float(np.quantile(levels, 0.9))

    def update(self, iteration: int, image: Array) -> float | None:
        """The estimated relative distance, or None if it is too soon for a new estimate."""
        if iteration < _SNAPSHOT_RATIO * max(self._snapshots):
            return None
        kept = self._snapshots
        kept[iteration] = sample_rows(image, _MOST_PIXELS).copy()
        middle = max(k for k in kept if k <= iteration / self._lag)
        early = max(k for k in kept if k <= middle / self._lag)
        for stale in [k for k in kept if k < early]:
            del kept[stale]
        if early == 0:
            return inf
        path = kept[early], kept[middle], kept[iteration]
        distance = _extrapolate(*path)
        if distance < 0.01 and 0 < self._ceiling < path[-1].max():
            distance = max(
                distance, _extrapolate(*(np.minimum(x, self._ceiling) for x in path)) / 2
            )
        return distance


def _extrapolate(early: Array, middle: Array, now: Array) -> float:
    recent, size = over_pixels(vectors.separation, middle, now)
    earlier, _ = over_pixels(vectors.separation, early, middle)
    if recent <= size * (1e3 * float(np.finfo(now.dtype).eps)) ** 2:
        return 0.0
    if recent >= earlier or size == 0:
        return inf
    contraction = max(sqrt(recent / earlier), _LEAST_CONTRACTION)
    return sqrt(recent / size) * contraction / (1 - contraction)


def _primes() -> Iterator[int]:
    """1, then the primes."""
    return (n for n in count(1) if all(n % d for d in range(2, isqrt(n) + 1)))
