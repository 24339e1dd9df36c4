"""The width of a peak."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from acquire_deconv.psf._grid import Array, finite_array


def fwhm(psf: ArrayLike) -> tuple[float, ...]:
    """Measure the full width at half maximum along each axis through the brightest pixel.

    Parameters
    ----------
    psf : array_like
        Without a background.

    Returns
    -------
    tuple of float
        In pixels. NaN along an axis where the PSF does not fall to half within the array.

    Examples
    --------
    >>> from acquire_deconv.psf import gaussian
    >>> [round(width, 1) for width in fwhm(gaussian((2, 3)))]
    [4.7, 7.1]
    """
    array = finite_array("psf", psf)
    peak = np.unravel_index(array.argmax(), array.shape)
    return widths_at(array, tuple(int(index) for index in peak))


def widths_at(array: Array, peak: tuple[int, ...]) -> tuple[float, ...]:
    """Return the FWHM along each axis of the peak at this index."""
    return tuple(
        _line_width(np.moveaxis(array, axis, -1)[peak[:axis] + peak[axis + 1 :]], peak[axis])
        for axis in range(array.ndim)
    )


def _line_width(line: Array, peak: int) -> float:
    if not 0 < peak < line.size - 1 or line[peak] <= 0:
        return math.nan
    spline = CubicSpline(np.arange(line.size) - peak, line)
    crossings = spline.solve(spline(np.linspace(-0.5, 0.5, 21)).max() / 2, extrapolate=False)
    before, after = crossings[crossings < 0], crossings[crossings > 0]
    return float(after.min() - before.max()) if before.size and after.size else math.nan
