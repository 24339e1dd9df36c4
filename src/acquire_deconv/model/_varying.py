"""Blur by a PSF that varies with position."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._field.field import Field
from acquire_deconv._types import Array, Shape
from acquire_deconv.model._convolution import Convolution


class VaryingConvolution(Convolution):
    """``A x = sum(basis[k] * (weight[k] x))``: each point is spread by the PSF of its own place.

    So each point keeps its flux, and nothing marks where one PSF ends and the next begins (Denis,
    Thiébaut, Soulez, Becker and Mourya, Int. J. Comput. Vis. 115, 2015). Position 0 of the field
    is the data's first pixel, ``psf`` is the field's mean, and all else is as in `Convolution`.
    """

    def __init__(
        self,
        field: Field,
        shape: Shape,
        boundary: str = "open",
        center: Sequence[int] | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        super().__init__(field.mean, shape, boundary, center, dtype)
        self.field = field

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.field, self.data_shape, self.boundary, self.center, self.dtype)

    @cached_property
    def _terms(self) -> list[tuple[Convolution, Array]]:
        places = zip(self.image_shape, self.frame, strict=True)
        maps = self.field._maps([np.arange(n) - part.start for n, part in places], self.dtype)
        alike = self.data_shape, self.boundary, self.center, self.dtype
        return [
            (Convolution(psf, *alike)._bound_margins(self._margin), weights)
            for psf, weights in zip(self.field.basis, maps, strict=True)
            if weights.any()
        ]

    @cached_property
    def _work(self) -> tuple[Array, Array]:
        return np.empty(self.image_shape, self.dtype), np.empty(self.data_shape, self.dtype)

    def _forward(self, image: Array, out: Array) -> None:
        weighted, blurred = self._work
        for index, (blur, weights) in enumerate(self._terms):
            blur._forward(np.multiply(image, weights, out=weighted), blurred if index else out)
            if index:
                out += blurred

    def _adjoint(self, data: Array, out: Array) -> None:
        for index, (blur, weights) in enumerate(self._terms):
            gathered = self._work[0] if index else out
            blur._adjoint(data, gathered)
            gathered *= weights
            if index:
                out += gathered
