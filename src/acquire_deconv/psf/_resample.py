"""Move a PSF to another voxel size."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from acquire_deconv.psf._grid import Array, choose_shape, finite_array, normalised, per_axis


def resample(
    psf: ArrayLike, from_spacing: float | Sequence[float], to_spacing: float | Sequence[float]
) -> Array:
    """Resample a PSF, giving each new pixel the light that falls within it.

    Parameters
    ----------
    psf : array_like
        Centred at index ``shape // 2``.
    from_spacing, to_spacing : float or sequence of float
        The voxel size it has and the one wanted, for all axes or for each, in one unit.

    Returns
    -------
    ndarray
        Over the same extent, centred at index ``shape // 2``, nonnegative, with sum 1.

    Examples
    --------
    >>> resample(np.ones((9, 9)), 0.05, 0.15).shape
    (3, 3)
    """
    array = finite_array("psf", psf)
    old = per_axis("from_spacing", from_spacing, array.ndim)
    new = per_axis("to_spacing", to_spacing, array.ndim)
    ratios = [after / before for before, after in zip(old, new, strict=True)]
    return resample_about(array, ratios, [size // 2 for size in array.shape])


def resample_about(array: Array, ratios: Sequence[float], centre: Sequence[float]) -> Array:
    """To pixels ``ratios`` times as large, the middle one of which lies on ``centre``."""
    reach = [
        max((max(at, size - 1 - at) + 0.5) / ratio - 0.5 - 1e-6, 0)
        for size, at, ratio in zip(array.shape, centre, ratios, strict=True)
    ]
    for axis, size in enumerate(choose_shape(None, reach)):
        if ratios[axis] != 1 or centre[axis] != array.shape[axis] // 2:
            array = _rebin(array, axis, size, ratios[axis], centre[axis])
    return normalised(np.maximum(array, 0))


def _rebin(array: Array, axis: int, size: int, ratio: float, centre: float) -> Array:
    """Interpolate the running sum, whose differences conserve the light at any ratio."""
    from scipy.interpolate import CubicSpline

    edges = np.arange(array.shape[axis] + 1) - centre - 0.5
    running = np.insert(np.cumsum(array, axis=axis), 0, 0.0, axis=axis)
    new_edges = np.clip((np.arange(size + 1) - size / 2) * ratio, edges[0], edges[-1])
    spline = CubicSpline(edges, running, axis=axis, bc_type="natural")
    return np.asarray(np.diff(spline(new_edges), axis=axis))
