"""Blur by a PSF that varies with position."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from acquire_deconv._field.field import Field
from acquire_deconv._kernels import vectors
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.weighing import Weights, weigh
from acquire_deconv._types import Array, Shape
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._convolution import as_volume


class VaryingBlur(Blur):
    """``A x = sum(blurs[k] (weights[k] x))``: each point is spread by the PSF of its own place.

    So each point keeps its flux, and nothing marks where one PSF ends and the next begins (Denis,
    Thiébaut, Soulez and others, Int. J. Comput. Vis. 115, 2015). The blurs differ only in their
    PSFs, and take turns, so they share their working memory.
    """

    def __init__(self, blurs: Sequence[Blur], weights: Sequence[Weights]) -> None:
        first = blurs[0]
        super().__init__(first.image_shape, first.data_shape, first.dtype)
        self.center, self.boundary, self.frame = first.center, first.boundary, first.frame
        self._periodic, self._blurs, self._weights = first._periodic, blurs, weights
        self._is_compiled = first._is_compiled
        for blur in blurs[1:]:
            blur._borrow_work(first)
        shares = list(map(_mean, weights))
        self.psf = np.maximum(np.tensordot(shares, [blur.psf for blur in blurs], 1), 0)

    @classmethod
    def of(
        cls, field: Field, blurs: Sequence[Blur], origin: Shape, period: Shape | None = None
    ) -> Self:
        """From a blur for each basis PSF, for data whose first pixel lies at ``origin``."""
        axes = zip(origin, blurs[0].image_shape, blurs[0].frame, strict=True)
        places = [first + np.arange(length) - part.start for first, length, part in axes]
        if period:
            places = list(map(np.mod, places, period))
        rows = np.zeros(1)
        if len(places) > 1:
            nodes = field._nodes[-2]
            rows, places[-2] = np.interp(places[-2], nodes, np.arange(len(nodes))), nodes
        maps = map(as_volume, field._maps(places, blurs[0].dtype))
        lines = (np.broadcast_to(each, (*each.shape[:2], len(places[-1]))).copy() for each in maps)
        return cls(blurs, [Weights(each, rows) for each in lines])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._blurs, self._weights)

    def _with_psf(self, change: Callable[[Array], Array]) -> Self:
        return type(self)([blur._with_psf(change) for blur in self._blurs], self._weights)

    def _counted_light(self, weights: Any) -> float:
        return self._blurs[0]._counted_light(weights)

    @cached_property
    def _work(self) -> tuple[Array, Array]:
        return np.empty(self.image_shape, self.dtype), np.empty(self.data_shape, self.dtype)

    def _forward(self, image: Array, out: Array) -> None:
        weighted, blurred = self._work
        for index, (blur, weights) in enumerate(zip(self._blurs, self._weights, strict=True)):
            weigh(as_volume(image), weights, as_volume(weighted), add=False)
            blur._forward(weighted, blurred if index else out)
            if index:
                over_pixels(vectors.add_multiple, out, 1.0, blurred)

    def _adjoint(self, data: Array, out: Array) -> None:
        gathered = self._work[0]
        for index, (blur, weights) in enumerate(zip(self._blurs, self._weights, strict=True)):
            blur._adjoint(data, gathered)
            weigh(as_volume(gathered), weights, as_volume(out), add=index > 0)


def _mean(weights: Weights) -> float:
    at_nodes = weights.lines.mean(axis=(0, 2), dtype=np.float64)
    return float(np.interp(weights.places, np.arange(len(at_nodes)), at_nodes).mean())
