"""What every blur has in common, whether or not its PSF varies over the frame."""

from abc import abstractmethod
from collections.abc import Callable
from math import prod
from typing import Self

import numpy as np

from acquire_deconv._types import Array, Map, Shape
from acquire_deconv.model._operators import Operator


class Blur(Operator):
    """An operator whose data lie on the image's own grid, at `frame`.

    ``psf`` is a typical point's image, and ``center`` that point's index in it.
    """

    psf: Array
    center: Shape
    boundary: str
    _is_local = True

    @abstractmethod
    def _with_psf(self, change: Callable[[Array], Array]) -> Self:
        """The same blur, with a linear ``change`` that keeps the shape made to every PSF.

        The two share working memory, so they must not run at once.
        """

    def _borrow_work(self, other: Self) -> None:
        """Use the working memory of a blur that never runs at the same time."""

    def _counted_light(self, weights: Map) -> float:
        return float(self.psf.sum() * np.mean(weights, dtype=np.float64)) * prod(self.data_shape)

    def _counted_share(self, weights: Map) -> float | None:
        is_closed = self.boundary != "open" and isinstance(weights, float)
        return float(weights * self.psf.sum()) if is_closed else None

    def _as_image(self, data: Array) -> Array:
        """Continued into the unobserved margins."""
        places = zip(self.frame, self.image_shape, strict=True)
        return np.pad(data, [(part.start, length - part.stop) for part, length in places], "edge")
