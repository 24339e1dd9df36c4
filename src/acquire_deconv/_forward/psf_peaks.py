"""Where a PSF's light is centred, and whether it holds a second source."""

import numpy as np

from acquire_deconv._types import Array

_ON_THE_SPOT = 0.15  # pixels; a measured PSF's centre is not known much better
_SECOND_PEAK = 0.1  # of the first; diffraction rings stay below this


def centroid(values: Array) -> Array:
    axes = range(values.ndim)
    profiles = [values.sum(axis=tuple(other for other in axes if other != axis)) for axis in axes]
    return np.array([np.average(np.arange(each.size), weights=each) for each in profiles])


def core_offsets(values: Array) -> Array:
    """How far the core lies from index ``shape // 2``; 0 along an axis without a clear centre.

    That needs a core that ends within the array, and whose upper and lower parts agree.
    """
    upper, lower = (centroid(np.maximum(values - level * values.max(), 0)) for level in (0.3, 0.1))
    core = np.argwhere(values > 0.5 * values.max())
    is_inside = (core.min(axis=0) > 0) & (core.max(axis=0) < np.array(values.shape) - 1)
    peak = np.array(np.unravel_index(values.argmax(), values.shape))
    is_flat = np.count_nonzero(values > 0.95 * values.max()) > 2**values.ndim
    is_clear = (np.abs(upper - lower) < _ON_THE_SPOT) & (is_flat | (np.abs(peak - lower) < 0.65))
    return np.where(is_inside & is_clear, lower - np.array(values.shape) // 2, 0.0)


def conventional_offsets(values: Array) -> Array:
    """Along an even axis, other programs put the centre half or one pixel before ``shape // 2``."""
    found = core_offsets(values)
    nearest = np.clip(np.round(2 * found) / 2, -1, 0)
    is_even = np.array(values.shape) % 2 == 0
    return np.where(is_even & (np.abs(found - nearest) < _ON_THE_SPOT), nearest, 0.0)


def second_peak(values: Array) -> tuple[int, ...] | None:
    """A spot that is cut off from the core, and that no twin on the other side makes a lobe."""
    from scipy import ndimage

    seen = values.max(axis=0) if values.ndim == 3 else values  # side lobes along z are usual
    level = _SECOND_PEAK * seen.max()
    spots, count = ndimage.label(seen > level / 2, np.ones((3,) * seen.ndim))
    if count < 2:
        return None
    peak = np.array(np.unravel_index(seen.argmax(), seen.shape))
    others = np.where(spots == spots[tuple(peak)], 0, seen)
    other = np.array(np.unravel_index(others.argmax(), seen.shape))
    twin = np.clip(2 * peak - other, 0, np.array(seen.shape) - 1)
    is_lobe = ndimage.maximum_filter(seen, 3)[tuple(twin)] > others.max() / 3
    sizes = np.bincount(spots.ravel())
    is_speck = sizes[spots[tuple(other)]] < 0.15 * sizes[spots[tuple(peak)]]
    return None if others.max() < level or is_lobe or is_speck else tuple(other.tolist())
