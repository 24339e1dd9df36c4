"""How far the data that decide a restored pixel lie from it."""

from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np

from acquire_deconv._detector.local import core_widths
from acquire_deconv._forward.psf import Psf
from acquire_deconv._types import Array, Shape

# These constants are set by the seams that benchmarks/tiles.py measures.
_LIGHT_LEFT_OUT = 0.015  # on each side of the PSF
_FILTER_LEFT_OUT = 0.05  # of the restoring filter's norm
_LEAST_REACH, _REACH_BY_WEIGHT = 4, 12
# In widths, by the number of axes. A 3-D PSF keeps its light in every plane, so its axial profile
# is a box, whose long ringing holds only for what is flat in the plane.
_MOST_RINGING = {1: 8.0, 2: 8.0, 3: 1.5}
_WEAK, _CORES_WITHOUT_HAZE = 0.01, 3


def halo_for(psf: Psf, spacing: Sequence[float], weak: float, strong: float) -> Shape:
    """The pixels to read past a tile along each axis: the blur's reach and the regulariser's.

    The estimator rings as total variation does with the weight ``weak``, and smooths as it does
    with ``strong``.
    """
    ndim = psf.values.ndim
    cores, halo = core_widths(psf.values), []
    for axis in range(ndim):
        # A seam is a plane, and what carries across it is the PSF summed over that plane.
        profile = psf.values.sum(axis=tuple(other for other in range(ndim) if other != axis))
        profile /= profile.sum()
        light = np.cumsum(profile)
        first, middle, last = light.searchsorted([_LIGHT_LEFT_OUT, 0.5, 1 - _LIGHT_LEFT_OUT])
        width = last - first + 1
        ringing = min(_ringing(profile, middle, weak), _MOST_RINGING[ndim] * width)
        # The data say little of where a widefield stack's haze comes from, so with a weak
        # regulariser the guess made past one cut carries about twice as far as the light.
        haze = (
            max(width - _CORES_WITHOUT_HAZE * cores[axis], 0) if ndim == 3 and weak < _WEAK else 0
        )
        smoothing = _REACH_BY_WEIGHT * sqrt(strong) * min(spacing) / spacing[axis]
        shift = abs(middle - psf.center[axis])
        halo.append(ceil(max(width + haze, ringing) + shift + _LEAST_REACH + smoothing))
    return tuple(halo)


def _ringing(profile: Array, middle: int, weight: float) -> int:
    """The reach of the linear filter that undoes this blur, regularised about as strongly.

    A PSF with a sharp rim, such as a disk, loses single frequencies, and that filter rings for
    many times its width.
    """
    length = 32 * profile.size
    blur = np.fft.rfft(profile, length)
    slope = 2 * np.sin(np.pi * np.arange(blur.size) / length)
    inverse = blur.conj() / (np.abs(blur) ** 2 + 2 * max(weight, 1e-4) * slope**2)
    taps = np.roll(np.fft.irfft(inverse, length), middle + length // 2)
    energy = np.bincount(np.abs(np.arange(length) - length // 2), taps**2)
    beyond = np.cumsum(energy[::-1])
    return int(np.count_nonzero(beyond > _FILTER_LEFT_OUT**2 * beyond[-1]))
