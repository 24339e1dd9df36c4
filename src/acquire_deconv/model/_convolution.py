"""Blur by a point spread function, with open, periodic or reflecting edges."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from acquire_deconv._errors import InputError
from acquire_deconv._kernels import padding
from acquire_deconv._kernels.butterflies import fast_length
from acquire_deconv._kernels.direct import DirectFilter, passes_of
from acquire_deconv._kernels.fourier import CircularFilter, spectrum_shape
from acquire_deconv._kernels.parallel import aligned_zeros
from acquire_deconv._types import Array, Map, Shape
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._checks import lengths, one_of, real_array, whole_number

BOUNDARIES = ("open", "periodic", "reflect")
_MOST_TAPS = 1000  # more never pay, and are slow to plan
_COST_OF_FFT = 45  # in multiplications of a direct sum, for each number in the spectrum


def as_volume(array: Array) -> Array:
    """A view with three axes, which is what the kernels take."""
    return array.reshape((1,) * (3 - array.ndim) + array.shape)


class Convolution(Blur):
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

    _is_compiled = True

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
        self._periodic = boundary == "periodic"
        self._wraps_itself = self._periodic and all(n == fast_length(n) for n in shape)
        super().__init__(shape, shape, dtype)
        self._work: dict[tuple[str, Shape], Array] = {}
        self._bound_margins(max(sizes))

    def _bound_margins(self, planes: int) -> Self:
        """Take the scene as dark past so many planes from the frame. Call this before any use."""
        sizes, shape = self.psf.shape, self.data_shape
        lead = [size - 1 - at for size, at in zip(sizes, self.center, strict=True)]
        self._is_bounded = planes < max(lead[0], self.center[0])
        self._lead = min(lead[0], planes), *lead[1:]
        trail = min(self.center[0], planes), *self.center[1:]
        self._padded = tuple(map(sum, zip(self._lead, shape, trail, strict=True)))
        if self.boundary == "open":
            self.image_shape = self._padded
            self.frame = tuple(slice(a, a + n) for a, n in zip(self._lead, shape, strict=True))
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.psf, self.data_shape, self.boundary, self.center, self.dtype)

    def _with_psf(self, change: Callable[[Array], Array]) -> Self:
        psf = change(self.psf)
        changed = type(self)(psf, self.data_shape, self.boundary, self.center, self.dtype)
        changed._borrow_work(self)
        return changed

    def _borrow_work(self, other: Self) -> None:
        self._work = other._work

    def _working(self, use: str, shape: Shape) -> Array:
        if (use, shape) not in self._work:
            self._work[use, shape] = aligned_zeros(shape, self.dtype)
        return self._work[use, shape]

    def _sensitivity(self, weights: Map, out: Array, work: Array) -> Map:
        if self._periodic and isinstance(weights, float):
            return weights * float(self.psf.sum())
        return super()._sensitivity(weights, out, work)

    @property
    def _period(self) -> Shape:
        """Long enough that no light wraps round into the frame."""
        if self._wraps_itself:
            return self.data_shape
        axes = zip(self._padded, self.data_shape, self._offsets, strict=True)
        return tuple(fast_length(max(p + int(at[-1]), n - int(at[0]), p)) for p, n, at in axes)

    @cached_property
    def _offsets(self) -> list[Array]:
        """Along each axis, from a padded pixel to the datum that each tap sends its light to."""
        leads = (0,) * self.psf.ndim if self._wraps_itself else self._lead
        axes = zip(self.psf.shape, self.center, leads, strict=True)
        return [np.arange(size) - at - lead for size, at, lead in axes]

    @cached_property
    def _filter(self) -> CircularFilter:
        taps = np.zeros(self._period, self.dtype)
        places = np.ix_(*[at % n for at, n in zip(self._offsets, self._period, strict=True)])
        if np.any(np.greater(self.psf.shape, self._period)):
            np.add.at(taps, places, self.psf)
        else:
            taps[places] = self.psf
        taps = as_volume(taps)
        return CircularFilter(taps, self._working("spectrum", spectrum_shape(taps.shape)))

    @cached_property
    def _direct(self) -> tuple[DirectFilter, DirectFilter] | None:
        """The forward and the adjoint filter, if direct sums cost less than the FFT."""
        if self._is_bounded:
            return None
        passes = passes_of(as_volume(self.psf), self.dtype)
        if self.psf.ndim > 1 and sum(map(np.count_nonzero, passes)) > _MOST_TAPS:
            return None
        forward = DirectFilter([np.flip(taps) for taps in passes], self._sources, self.dtype)
        if self.boundary == "periodic":
            indices = _padded_indices(self.data_shape, self.center, self._lead, "periodic")
        else:
            reach = tuple(size - 1 for size in self.psf.shape)
            indices = _padded_indices(self.data_shape, reach, reach, "open")
        adjoint = DirectFilter(passes, indices, self.dtype)
        spectrum = prod(spectrum_shape((1,) * (3 - self.psf.ndim) + self._period))
        pays = forward.multiplications + adjoint.multiplications < 2 * _COST_OF_FFT * spectrum
        return (forward, adjoint) if pays else None

    @cached_property
    def _sources(self) -> tuple[Array, ...]:
        """For each axis, the pixel of the image that each padded position repeats."""
        none = (0,) * self.psf.ndim
        before, after = (none, none) if self.boundary == "open" else (self._lead, self.center)
        return _padded_indices(self.image_shape, before, after, self.boundary)

    @cached_property
    def _extended(self) -> Array:
        return as_volume(self._working("extended", self._padded))

    def _forward(self, image: Array, out: Array) -> None:
        source, target = as_volume(image), as_volume(out)
        if self._direct:
            self._direct[0].apply(source, target)
        elif self.boundary == "open" or self._wraps_itself:
            self._filter.apply(source, target, adjoint=False)
        else:
            padding.extend(source, self._sources, self._extended)
            self._filter.apply(self._extended, target, adjoint=False)

    def _adjoint(self, data: Array, out: Array) -> None:
        wraps = self.boundary == "periodic" and (self._wraps_itself or self._direct)
        folds = self.boundary != "open" and not wraps
        target = self._extended if folds else as_volume(out)
        if self._direct:
            self._direct[1].apply(as_volume(data), target)
        else:
            self._filter.apply(as_volume(data), target, adjoint=True)
        if folds:
            padding.fold(target, self._sources, as_volume(out))


def _padded_indices(shape: Shape, before: Shape, after: Shape, boundary: str) -> tuple[Array, ...]:
    """The indices along each axis of a volume, continued past its edges; if open, by -1."""
    mode: Any = {"open": "constant", "periodic": "wrap", "reflect": "symmetric"}[boundary]
    axes = zip(shape, zip(before, after, strict=True), strict=True)
    indices = [np.pad(np.arange(1, length + 1), widths, mode) - 1 for length, widths in axes]
    return (np.zeros(1, np.int64),) * (3 - len(shape)) + tuple(indices)
