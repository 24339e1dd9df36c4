"""The Poisson term."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from acquire_deconv._kernels import poisson
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array, Map


@dataclass(frozen=True)
class Likelihood:
    """``sum(weights * KL(blurred + background, counts))`` as a function of ``blurred`` = A x.

    A weight of 0 masks a pixel. A flat field e is the weight e with counts and background divided
    by e, because ``KL(e u, y) = e KL(u, y / e)``.

    A ``censored`` pixel says "at least this much": its term is ``KL(min(u, y), y)``, which is still
    convex and has a continuous slope. Such pixels are few, so they are mended after the kernels.
    """

    counts: Array
    background: Map
    weights: Map
    censored: Array | None = None

    def value(self, blurred: Array) -> float:
        """The divergence."""
        return float(over_pixels(poisson.divergence, blurred, *self.data_given(blurred)))

    def slope(self, blurred: Array, out: Array) -> Array:
        """Its derivative at each pixel."""
        over_pixels(poisson.slope, blurred, *self.data_given(blurred), out)
        return out

    def curvature(self, blurred: Array, out: Array) -> Array:
        """Its second derivative at each pixel."""
        exceeded = None if self.censored is None else self._exceeded(blurred)[0]
        over_pixels(poisson.curvature, blurred, *self._data, out)
        if exceeded is not None:
            out.put(exceeded, 0)
        return out

    def ascend(self, blurred: Array, dual: Array, steps: Map, relaxation: float = 1.0) -> None:
        """One proximal step on the dual variable, which tends to the slope."""
        # A censored pixel's slope is never positive, so its step ends at 0 before it is relaxed.
        most = None if self.censored is None else (1 - relaxation) * dual.take(self._places)
        over_pixels(poisson.ascend, blurred, *self._data, dual, steps, relaxation)
        if most is not None:
            dual.put(self._places, np.minimum(dual.take(self._places), most))

    def data_given(self, blurred: Array) -> tuple[Array, Map, Map]:
        """Counts, background and weights; a censored count rises to a mean that exceeds it."""
        if self.censored is None:
            return self._data
        counts = self.counts.copy()
        counts.put(*self._exceeded(blurred))
        return counts, self.background, self.weights

    def uncensored(self) -> Self:
        """With the censored pixels masked."""
        if self.censored is None:
            return self
        weights = np.where(self.censored, 0, self.weights).astype(self.counts.dtype)
        return replace(self, weights=weights, censored=None)

    def _exceeded(self, blurred: Array) -> tuple[Array, Array]:
        """The censored pixels whose mean is above their count, and those means."""
        places, sky = self._places, self.background
        mean = blurred.take(places) + (sky.take(places) if isinstance(sky, np.ndarray) else sky)
        above = mean > self.counts.take(places)
        return places[above], mean[above]

    @cached_property
    def _places(self) -> Array:
        return np.flatnonzero(np.asarray(self.censored))

    @property
    def _data(self) -> tuple[Array, Map, Map]:
        return self.counts, self.background, self.weights
