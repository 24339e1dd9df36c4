"""The width of a peak."""

import math

import numpy as np
from numpy.typing import ArrayLike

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
    from scipy.interpolate import CubicSpline

    if not 0 < peak < line.size - 1 or line[peak] <= 0:
        return math.nan
    spline = CubicSpline(np.arange(line.size) - peak, line)
    crossings = spline.solve(spline(np.linspace(-0.5, 0.5, 21)).max() / 2, extrapolate=False)
    before, after = crossings[crossings < 0], crossings[crossings > 0]
    return float(after.min() - before.max()) if before.size and after.size else math.nan


def ellipse(psf: Array) -> tuple[float, float, float]:
    """The long and short axis of the outline at half maximum, and the angle from x toward y.

    Of a stack, in the plane of its peak. The angle is in degrees.
    """
    from scipy.ndimage import map_coordinates

    plane = np.atleast_2d(psf[np.unravel_index(psf.argmax(), psf.shape)[:-2]])
    core = np.argwhere(plane >= plane.max() / 2)
    axes = [np.arange(a - 1, b + 1, 0.05) for a, b in zip(core.min(0), core.max(0), strict=True)]
    fine = map_coordinates(plane, np.meshgrid(*axes, indexing="ij"), mode="grid-constant")
    variances, directions = np.linalg.eigh(np.cov(0.05 * np.argwhere(fine >= fine.max() / 2).T))
    short, long = 4 * np.sqrt(variances)  # a disc's deviation is a quarter of its diameter
    return float(long), float(short), math.degrees(math.atan2(*directions[:, 1]))
