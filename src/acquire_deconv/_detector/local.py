"""Local averages, and the sizes of their windows."""

from collections.abc import Sequence

import numpy as np

from acquire_deconv._kernels.filters import running_mean, three_taps
from acquire_deconv._types import Array, Shape


def dimensions_of(shape: Shape) -> int:
    """The number of axes longer than one pixel; a single pixel counts as a line."""
    return max(sum(length > 1 for length in shape), 1)


def core_widths(psf: Array) -> Shape:
    """The extent, along each axis, of the part of a PSF above half its maximum."""
    core = np.argwhere(psf >= 0.5 * psf.max())
    return tuple(int(extent) + 1 for extent in np.ptp(core, axis=0))


def odd_window(psf: Array, times: float, least: int) -> Shape:
    """A window of about so many widths of the PSF's core."""
    return tuple(max(int(times * width), least) | 1 for width in core_widths(psf))


def box_mean(values: Array, window: Sequence[int]) -> Array:
    """The mean in a window round each pixel, mirrored at the edges."""
    mean = values.astype(np.result_type(values, np.float32), copy=False)
    for axis, (size, length) in enumerate(zip(window, values.shape, strict=True)):
        if min(size, length) > 1:
            mean = running_mean(mean, axis, size)
    return values.copy() if mean is values else mean


def smooth_mean(values: Array, window: Sequence[int]) -> Array:
    """The box mean twice over, whose weights fall to nothing at the window's full width."""
    return box_mean(box_mean(values, window), window)


def good_mean(values: Array, good: Array, window: Sequence[int]) -> tuple[Array, Array]:
    """The local mean of the good pixels, and their share of the window."""
    if good.all():
        return box_mean(values, window), np.broadcast_to(values.dtype.type(1), values.shape)
    share = box_mean(good.astype(values.dtype), window)
    return box_mean(values * good, window) / np.maximum(share, 1e-4), share


def running(extreme: np.ufunc, values: Array, window: Sequence[int]) -> Array:
    """The minimum or maximum in a window, cut at the edges; an even one reaches further back.

    On masks and in small windows this is many times quicker than SciPy's filters.
    """
    values = values.copy()
    for axis, size in enumerate(window):
        lines = np.moveaxis(values, axis, 0)
        for view, reach in ((lines, size // 2), (lines[::-1], (size - 1) // 2)):
            done = 0
            while step := min(done + 1, reach - done):
                view[step:], done = extreme(view[step:], view[:-step]), done + step
    return values


def softened(values: Array, side: float, times: int = 1) -> Array:
    """Smoothed so many times along every axis by the taps ``side, 1 - 2 side, side``."""
    for axis in [*range(values.ndim)] * times:
        values = three_taps(values, axis, side)
    return values
