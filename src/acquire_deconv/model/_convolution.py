"""Blur by a point spread function, with open, periodic or reflecting edges."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from acquire_deconv._errors import InputError
from acquire_deconv._kernels import padding
from acquire_deconv._kernels.butterflies import fast_length
from acquire_deconv._kernels.fourier import CircularFilter
from acquire_deconv._kernels.parallel import over_ranges
from acquire_deconv._types import Array, Shape
from acquire_deconv.model._checks import lengths, one_of, real_array, whole_number
from acquire_deconv.model._operators import Operator

BOUNDARIES = ("open", "periodic", "reflect")


def as_volume(array: Array) -> Array:
    """A view with three axes, which is what the kernels take."""
    return array.reshape((1,) * (3 - array.ndim) + array.shape)


class Convolution(Operator):
    """Convolution with a PSF, which is used as given: it is not normalised or trimmed.

    Parameters
    ----------
    psf
        Finite and not negative, with as many axes as the data.
    shape
        The shape of the data.
    boundary
        With ``"open"`` the image is larger than the data by the PSF's size less one, and
        ``image[operator.frame]`` is the part that was observed. ``"periodic"`` wraps round, and
        ``"reflect"`` mirrors about the outer edge of the last pixel.
    center
        The index in ``psf`` of a point's own position; by default ``psf.shape // 2``.
    dtype
        float32 or float64.

    Examples
    --------
    >>> Convolution([0.25, 0.75], (3,), "periodic").forward([0, 4, 0]).round(6).tolist()
    [1.0, 3.0, 0.0]
    """

    def __init__(
        self,
        psf: ArrayLike,
        shape: Shape,
        boundary: str = "open",
        center: Sequence[int] | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.psf = real_array("psf", psf).astype(np.float64)
        self.boundary = one_of("boundary", boundary, BOUNDARIES)
        shape = lengths("shape", shape)
        if self.psf.ndim != len(shape):
            raise InputError(f"psf has {self.psf.ndim} axes, but the data has {len(shape)}")
        if not (self.psf.min() >= 0 and 0 < self.psf.sum() < np.inf):
            raise InputError("psf must be finite, not negative and not all zero")
        sizes = self.psf.shape
        center = [size // 2 for size in sizes] if center is None else center
        self.center = tuple(whole_number("center", index, least=0) for index in center)
        if len(self.center) != len(sizes) or np.any(np.greater_equal(self.center, sizes)):
            raise InputError(f"center {self.center} is not an index of a psf of shape {sizes}")
        self._lead = tuple(size - 1 - c for size, c in zip(sizes, self.center, strict=True))
        self._padded = tuple(n + size - 1 for n, size in zip(shape, sizes, strict=True))
        super().__init__(self._padded if boundary == "open" else shape, shape, dtype)
        if boundary == "open":
            self.frame = tuple(slice(a, a + n) for a, n in zip(self._lead, shape, strict=True))
        self._wraps_itself = boundary == "periodic" and all(n == fast_length(n) for n in shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.psf, self.data_shape, self.boundary, self.center, self.dtype)

    @cached_property
    def _filter(self) -> CircularFilter:
        if self._wraps_itself:
            period, origin = self.data_shape, self.center
        else:  # put the first pixel that needs no padding at the origin
            period = tuple(fast_length(length) for length in self._padded)
            origin = tuple(size - 1 for size in self.psf.shape)
        taps = np.zeros(period, self.dtype)
        places = zip(self.psf.shape, origin, period, strict=True)
        np.add.at(taps, np.ix_(*[(np.arange(k) - o) % n for k, o, n in places]), self.psf)
        return CircularFilter(as_volume(taps))

    @cached_property
    def _extension(self) -> tuple[tuple[Array, ...], Array]:
        """For each axis, the pixel that each padded position repeats; and the padded image."""
        mode: Any = "wrap" if self.boundary == "periodic" else "symmetric"
        sources = [np.zeros(1, np.uint32)] * (3 - self.psf.ndim)
        for length, widths in zip(
            self.data_shape, zip(self._lead, self.center, strict=True), strict=True
        ):
            sources.append(np.pad(np.arange(length, dtype=np.uint32), widths, mode))
        return tuple(sources), as_volume(np.empty(self._padded, self.dtype))

    def _forward(self, image: Array, out: Array) -> None:
        source = as_volume(image)
        if self.boundary != "open" and not self._wraps_itself:
            sources, padded = self._extension
            over_ranges(
                lambda start, stop: padding.extend(start, stop, as_volume(image), sources, padded),
                padded.shape[0] * padded.shape[1],
                padded.size,
            )
            source = padded
        self._filter.apply(source, as_volume(out), adjoint=False)

    def _adjoint(self, data: Array, out: Array) -> None:
        target = as_volume(out)
        if self.boundary == "open" or self._wraps_itself:
            self._filter.apply(as_volume(data), target, adjoint=True)
            return
        sources, padded = self._extension
        self._filter.apply(as_volume(data), padded, adjoint=True)
        over_ranges(
            lambda start, stop: padding.fold(start, stop, padded, sources, target),
            target.shape[1],
            padded.size,
        )
