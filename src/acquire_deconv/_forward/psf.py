"""A PSF that is ready for use. One that varies over the frame is a subclass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._types import Array, Shape
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._convolution import Convolution
from acquire_deconv.model._haze import Haze, HazyBlur


@dataclass(frozen=True, eq=False)
class Psf:
    """``values`` are not negative; ``center`` is the index of a point's position.

    They sum to 1, together with the ``haze`` that a wide PSF keeps apart.
    """

    values: Array
    center: Shape
    notes: tuple[str, ...] = ()
    haze: Haze | None = field(default=None, kw_only=True)

    def blur(self, shape: Shape, origin: Shape, boundary: str, dtype: DTypeLike) -> Blur:
        """The blur of a block whose first pixel lies at ``origin`` in the whole image."""
        near = Convolution(self.values, shape, boundary, self.center, dtype)
        return near if self.haze is None else HazyBlur(near, self.haze)

    def at(self, position: Sequence[float]) -> Array:
        """``values`` for a point at this position in the whole image."""
        return self.values

    @property
    def extremes(self) -> tuple["Psf", ...]:
        """The most unlike PSFs in the frame."""
        return (self,)

    @property
    def reach(self) -> Shape:
        """Along each axis, a distance that the light does not pass."""
        return tuple(max(at, n - at) for at, n in zip(self.center, self.values.shape, strict=True))

    @property
    def margins(self) -> Shape:
        """By how much open edges make the unknowns larger than the data."""
        first, *others = (length - 1 for length in self.values.shape)
        return first if self.haze is None else min(first, 2 * self.haze.axial_margin), *others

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
        if self.haze is not None:  # that is cheap already
            return self
        box = tuple(slice(max(index - reach, 0), index + reach + 1) for index in self.center)
        core = self.values[box]
        if core.max() < self.values.max() or core.sum() < least_light:
            return self.core(reach + reach // 2, least_light)
        return self._reshaped(lambda psf: psf[box], tuple(min(at, reach) for at in self.center))

    def changed(self, change: Callable[["Psf"], "Psf"]) -> Self:
        """After a linear change of every PSF in the frame."""
        return cast(Self, change(self))

    def _reshaped(self, change: Callable[[Array], Array], center: Shape) -> Self:
        return self.changed(lambda psf: replace(psf, values=change(psf.values), center=center))
