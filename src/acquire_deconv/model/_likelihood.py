"""The Poisson term."""

from dataclasses import dataclass

from acquire_deconv._kernels import poisson
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array, Map


@dataclass(frozen=True)
class Likelihood:
    """``sum(weights * KL(blurred + background, counts))`` as a function of ``blurred`` = A x.

    A weight of 0 masks a pixel. A flat field e is the weight e with counts and background divided
    by e, because ``KL(e u, y) = e KL(u, y / e)``.
    """

    counts: Array
    background: Map
    weights: Map

    def value(self, blurred: Array) -> float:
        """The divergence."""
        return float(over_pixels(poisson.divergence, blurred, *self._data))

    def slope(self, blurred: Array, out: Array) -> Array:
        """Its derivative at each pixel."""
        over_pixels(poisson.slope, blurred, *self._data, out)
        return out

    def curvature(self, blurred: Array, out: Array) -> Array:
        """Its second derivative at each pixel."""
        over_pixels(poisson.curvature, blurred, *self._data, out)
        return out

    def ascend(self, blurred: Array, dual: Array, steps: Map, relaxation: float = 1.0) -> None:
        """One proximal step on the dual variable, which tends to the slope."""
        over_pixels(poisson.ascend, blurred, *self._data, dual, steps, relaxation)

    @property
    def _data(self) -> tuple[Array, Map, Map]:
        return self.counts, self.background, self.weights
