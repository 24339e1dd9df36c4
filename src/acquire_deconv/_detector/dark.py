"""The level of an image's darkest places, without the bias that noise gives a minimum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from acquire_deconv._detector.local import dimensions_of, good_mean, odd_window
from acquire_deconv._types import Array, Map, Shape

_LEAST_WINDOW, _MOST_DARK_PIXELS = {1: 15, 2: 5, 3: 3}, 1000
_DARKEST, _DARK = 0.02, 0.2  # shares of the image


def dark_window(psf: Array, shape: Shape, level: float, variance: float) -> Shape:
    """The window in which a dark place is measured: wide enough to tell the level to a tenth."""
    axes = dimensions_of(shape)
    pixels = min(variance / (0.1 * level) ** 2, _MOST_DARK_PIXELS) if level**2 > 0 else 1
    return odd_window(psf, 2, max(_LEAST_WINDOW[axes], int(pixels ** (1 / axes))))


@dataclass(frozen=True, eq=False)
class LocalMeans:
    """At a sample of ``places``, the means of the two colours of a chequerboard."""

    first: Array
    second: Array
    places: Array

    @classmethod
    def of(cls, blocks: Sequence[tuple[Array, Array, Shape]], psf: Array) -> Self:
        """Each block is its light, where that is good, and its origin in the image."""
        parts = []
        for light, good, origin in blocks:
            odd = np.asarray(sum(np.indices(light.shape, sparse=True)) % 2 == 1)
            values = light[good][:: 1 + light.size // 200_000].astype(np.float64)
            steps = np.abs(np.diff(values, append=values[0]))
            variance = float(np.square(np.minimum(steps, np.quantile(steps, 0.995))).mean()) / 2
            window = dark_window(psf, light.shape, float(values.mean()), variance)
            found = [good_mean(light, good & part, window) for part in (odd, ~odd)]
            kept = good & (found[0][1] > 0.01) & (found[1][1] > 0.01)
            at = np.flatnonzero(kept if kept.any() else good)[:: 1 + kept.size // 30_000 * 2]
            means = [(mean if kept.any() else light).take(at) for mean, _ in found]
            parts.append((*means, np.transpose(np.unravel_index(at, light.shape)) + origin))
        return cls(*(np.concatenate(each, dtype=np.float64) for each in zip(*parts, strict=True)))

    @property
    def both(self) -> Array:
        return np.asarray((self.first + self.second) / 2)

    def less(self, level: float) -> Self:
        return replace(self, first=self.first - level, second=self.second - level)

    def darkest(self, shares: Sequence[float], above: Map = 0.0) -> list[float]:
        """The mean of the darkest so much. One colour finds it and the other measures it."""
        first, second = self.first - above, self.second - above
        finder, measure = np.concatenate([first, second]), np.concatenate([second, first])
        return [float(measure[finder <= level].mean()) for level in np.quantile(finder, shares)]

    def floor(self, above: Map = 0.0) -> tuple[float, float]:
        """The darkest level, and the room that a scene needs below it: none if it is a flat sky."""
        darkest, dark = self.darkest([_DARKEST, _DARK], above)
        return min(darkest, dark), max(dark - darkest, 0)
