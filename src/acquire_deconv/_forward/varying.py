"""A `Field` that is ready for use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._field.field import Field
from acquire_deconv._forward.psf import Psf
from acquire_deconv._types import Array, Shape
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._varying import VaryingBlur


@dataclass(frozen=True, eq=False, kw_only=True)
class VaryingPsf(Psf):
    """``values`` are the mean. The ``field`` gives the weights of the ``basis``.

    In an image with periodic edges, positions repeat with the ``period``.
    """

    field: Field
    basis: tuple[Psf, ...]
    period: Shape | None = None

    def blur(self, shape: Shape, origin: Shape, boundary: str, dtype: DTypeLike) -> Blur:
        blurs = [each.blur(shape, origin, boundary, dtype) for each in self.basis]
        return VaryingBlur.of(self.field, blurs, origin, self.period)

    def at(self, position: Sequence[float]) -> Array:
        weights = [each.item() for each in self.field._maps(np.reshape(position, (-1, 1)))]
        mixed: Array = np.tensordot(weights, [each.values for each in self.basis], 1)
        return np.maximum(mixed, 0)

    @property
    def extremes(self) -> tuple[Psf, ...]:
        return self.basis

    @property
    def transforms(self) -> int:
        return super().transforms + len(self.basis) + 1

    def changed(self, change: Callable[[Psf], Psf]) -> Self:
        mean = change(Psf(self.values, self.center, haze=self.haze))
        basis = tuple(map(change, self.basis))
        return replace(self, values=mean.values, center=mean.center, haze=mean.haze, basis=basis)
