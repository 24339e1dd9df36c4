"""Argument checks and pixel grids that the PSF functions share."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acquire_deconv._errors import InputError

Array = NDArray[np.float64]

MAX_ELEMENTS = 2**27  # 1 GiB of float64; a larger PSF is a slip of the units
MAX_SUBSAMPLES = 15


def positive(name: str, value: float) -> float:
    """Return ``value`` as a float, or refuse it unless it is finite and above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return number


def per_axis(name: str, values: float | Sequence[float], ndim: int | None) -> tuple[float, ...]:
    """Return one positive number for each axis. Without ``ndim`` a lone number means 2-D."""
    if np.ndim(values) == 0:
        return (positive(name, np.asarray(values).item()),) * (ndim or 2)
    numbers = tuple(positive(name, value) for value in np.asarray(values).tolist())
    if ndim is not None and len(numbers) != ndim:
        raise InputError(f"{name} has {len(numbers)} values for {ndim} axes")
    if not 1 <= len(numbers) <= 3:
        raise InputError(f"{name} needs 1, 2 or 3 values, not {len(numbers)}")
    return numbers


def choose_shape(shape: Sequence[int] | None, reach: Sequence[float]) -> tuple[int, ...]:
    """Return the checked ``shape``, or the odd one that holds ``reach`` pixels either side."""
    if shape is None:
        shape = [2 * math.ceil(min(pixels, MAX_ELEMENTS)) + 1 for pixels in reach]
    if np.shape(shape) != (len(reach),) or any(n < 1 or n != int(n) for n in shape):
        raise InputError(f"shape must be {len(reach)} positive whole numbers, not {shape!r}")
    sizes = tuple(int(n) for n in shape)
    if math.prod(sizes) > MAX_ELEMENTS:
        raise InputError(
            f"a PSF of {' x '.join(map(str, sizes))} pixels is too large; check the units"
        )
    return sizes


def finite_array(name: str, values: ArrayLike) -> Array:
    """Return a PSF as float64, or refuse one that is not finite or holds no light."""
    array = np.asarray(values, dtype=np.float64)
    if not 1 <= array.ndim <= 3:
        raise InputError(f"{name} must have 1, 2 or 3 dimensions, not {array.ndim}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values")
    if not array.sum() > 0:
        raise InputError(f"{name} holds no light: its sum is not positive")
    return array


def offsets(size: int) -> Array:
    """Return each pixel's distance from the centre, which is index ``size // 2``."""
    return np.arange(size, dtype=np.float64) - size // 2


def normalised(psf: Array) -> Array:
    """Scale to sum 1."""
    return psf / float(psf.sum())


def quadrant_nodes(
    shape: Sequence[int], pixel: Sequence[float], width: float
) -> Iterator[tuple[float, Array]]:
    """Yield the weights and radii that average a radial profile over each pixel of one quadrant.

    The rule is Gauss-Legendre. ``width`` is the profile's finest feature, in the unit of ``pixel``.
    """
    count = min(math.ceil(3 * max(pixel) / width) + 1, MAX_SUBSAMPLES)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    rows, columns = (np.arange(size // 2 + 1) for size in shape)
    for dy, row_weight in zip(nodes / 2, weights / 2, strict=True):
        for dx, column_weight in zip(nodes / 2, weights / 2, strict=True):
            radii = np.hypot((rows[:, None] + dy) * pixel[0], (columns + dx) * pixel[1])
            yield row_weight * column_weight, radii


def unfold(quadrant: Array, shape: Sequence[int]) -> Array:
    """Mirror a quadrant, in the last two axes, into whole planes of ``shape``."""
    rows, columns = (np.abs(offsets(size)).astype(int) for size in shape)
    return quadrant.take(rows, axis=-2).take(columns, axis=-1)
