"""Estimate how far an iterate is from the minimiser, from the path that led to it."""

from collections.abc import Iterator
from itertools import count
from math import inf, isqrt, sqrt

import numpy as np

from acquire_deconv._kernels import vectors
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array

_MOST_PIXELS = 1 << 20
_SNAPSHOT_RATIO = 1.18
_LEAST_CONTRACTION = 0.45  # a fast start says little about the slow modes that remain


class DistanceEstimate:
    """Compares iterates k/4, k/2 and k, and sums the geometric series that their gaps begin.

    One short step says nothing, because stalled and slow methods take short steps too. The drift
    over half of the whole run does, and so does whether that drift is dying down.
    """

    def __init__(self, start: Array) -> None:
        # Whole rows, a prime number apart so as not to fall into step with the image.
        stride = next(p for p in _primes() if start.size <= p * _MOST_PIXELS)
        self._rows = np.arange(0, start.size // start.shape[-1], stride)
        self._snapshots = {0: self._sample(start)}

    def update(self, iteration: int, image: Array) -> float | None:
        """The estimated relative distance, or None if it is too soon for a new estimate."""
        if iteration < _SNAPSHOT_RATIO * max(self._snapshots):
            return None
        kept = self._snapshots
        now = kept[iteration] = self._sample(image)
        half = max(k for k in kept if k <= iteration / 2)
        quarter = max(k for k in kept if k <= half / 2)
        for stale in [k for k in kept if k < quarter]:
            del kept[stale]
        if quarter == 0:
            return inf
        recent, size = over_pixels(vectors.separation, kept[half], now)
        earlier, _ = over_pixels(vectors.separation, kept[quarter], kept[half])
        if recent <= size * (1e3 * float(np.finfo(now.dtype).eps)) ** 2:
            return 0.0
        if recent >= earlier or size == 0:
            return inf
        contraction = max(sqrt(recent / earlier), _LEAST_CONTRACTION)
        return sqrt(recent / size) * contraction / (1 - contraction)

    def _sample(self, image: Array) -> Array:
        rows = np.atleast_2d(image)
        sample: Array = rows[np.unravel_index(self._rows, rows.shape[:-1])]
        return np.ascontiguousarray(sample)


def _primes() -> Iterator[int]:
    """1, then the primes."""
    return (n for n in count(1) if all(n % d for d in range(2, isqrt(n) + 1)))
