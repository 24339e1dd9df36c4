"""A PSF that is ready for use. One that varies over the frame is a subclass."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._types import Array, Shape
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._convolution import Convolution


@dataclass(frozen=True, eq=False)
class Psf:
    """``values`` are not negative and sum to 1; ``center`` is the index of a point's position."""

    values: Array
    center: Shape
    notes: tuple[str, ...] = ()

    def operator(self, shape: Shape, origin: Shape, boundary: str, dtype: DTypeLike) -> Blur:
        """The blur of a block whose first pixel lies at ``origin`` in the whole image."""
        return Convolution(self.values, shape, boundary, self.center, dtype)

    @property
    def reach(self) -> Shape:
        """Along each axis, a distance that the light does not pass."""
        return tuple(max(at, n - at) for at, n in zip(self.center, self.values.shape, strict=True))

    @property
    def transforms(self) -> int:
        """How many arrays of a padded block's size its operator holds."""
        return 2

    def padded(self, widths: Shape) -> Self:
        """With so many zeros on both sides of each axis."""
        center = tuple(index + width for index, width in zip(self.center, widths, strict=True))
        return self._reshaped(lambda psf: np.pad(psf, [(width, width) for width in widths]), center)

    def core(self, reach: int, least_light: float) -> Self:
        """What lies within ``reach``, or as much further as holds the peak and this much light."""
        box = tuple(slice(max(index - reach, 0), index + reach + 1) for index in self.center)
        core = self.values[box]
        if core.max() < self.values.max() or core.sum() < least_light:
            return self.core(reach + reach // 2, least_light)
        return self._reshaped(lambda psf: psf[box], tuple(min(at, reach) for at in self.center))

    def _reshaped(self, change: Callable[[Array], Array], center: Shape) -> Self:
        return replace(self, values=change(self.values), center=center)
