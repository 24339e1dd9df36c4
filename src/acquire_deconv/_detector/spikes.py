"""Find hot pixels and cosmic rays: ridges, one or two pixels wide, that no blurred scene has.

Whatever the scene, its image is a sum of PSFs. So above the local ground, a ridge cannot exceed its
two flanks by a larger factor than the PSF's own ridges do.
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from acquire_deconv._types import Array, Map

_REACH = 3
_AXES, _DIAGONALS = ((0, 1), (1, 0)), ((1, 1), (1, -1))
# By the ridge's width, how many times sharper than the PSF it must be. With less, faint stars pass
# for rays when the PSF is twice too wide. The pixels beside a ray need only the lesser margins.
_MARGINS, _LESSER_MARGINS = {1: 2.5, 2: 3.5}, {1: 1.3, 2: 1.5}
_AT_EDGE = 2.0  # times those, since the wing of a star outside looks like a ridge when mirrored
_DEVIATIONS, _LESSER_DEVIATIONS = 5.0, 2.5
_WINGS, _COMPACT = 0.03, 0.3  # shares of a peak; a star 1.2 pixels wide has wings of 0.05
_CORE, _RINGS = 0.2, 0.01  # shares of the PSF's peak
_FEWEST_PLANES, _BAND, _BATCH = 4, 1 << 17, 1 << 12

# By direction and width, the most that a ridge of the PSF exceeds its flanks by.
Sharpness: TypeAlias = dict[tuple[tuple[int, int], int], float]


def find_spikes(values: Array, usable: Array, psf: Array, gain: float, shift: float) -> Array:
    """In each plane, and in the mean of a stack's planes. The variance is gain (value + shift)."""
    shape = -1, *np.atleast_2d(values).shape[-2:]
    planes, good = (values + shift).reshape(shape), usable.reshape(shape)
    planes /= gain
    sharpness = _sharpness(psf.reshape(-1, *np.atleast_2d(psf).shape[-2:]))
    found = np.zeros(planes.shape, bool)
    if len(planes) >= _FEWEST_PLANES and (most := (count := good.sum(0)).max()) >= _FEWEST_PLANES:
        # Without each pixel's highest value, so that a ray does not seem to last.
        lasting = np.where(good, planes, 0)
        mean = (lasting.sum(0, np.float64) - lasting.max(0)) / np.maximum(count - 1, 1)
        mean[2 * count < most] = np.nan
        found |= _in_plane(mean * (np.median(count[2 * count >= most]) - 1), sharpness)
    for plane, kept, hits in zip(planes, good, found, strict=True):
        plane[hits | ~kept] = np.nan
        hits |= _in_plane(plane, sharpness)
    return (found & good).reshape(values.shape)


def is_in_track(spikes: Array) -> Array:
    """Those that touch two others in their plane, or touch one that does."""
    from scipy.ndimage import label

    in_plane = np.zeros((3,) * spikes.ndim, bool)
    in_plane[(1,) * (spikes.ndim - 2)] = True
    groups = label(spikes, in_plane)[0]
    return np.asarray(spikes & (np.bincount(groups[spikes]) > 2)[groups])


def _sharpness(psf: Array) -> Sharpness:
    padded = np.pad(psf / psf.max(), ((0, 0), (2, 2), (2, 2)))
    z, y, x = np.nonzero(padded >= _RINGS)
    factors = {}
    for dy, dx in _AXES + _DIAGONALS:
        before, here, after, beyond = (padded[z, y + k * dy, x + k * dx] for k in range(-1, 3))
        for width, ridge, far in ((1, 2 * here, after), (2, here + after, beyond)):
            counted = (here >= _CORE) | ((here > np.maximum(before, far)) & (after * far > 0))
            factors[(dy, dx), width] = float(np.max((ridge / (before + far + 1e-6))[counted]))
    # The corner of a sharp block is a diagonal ridge, so those serve only where the axes cannot.
    along_axes = min(factors[axis, 1] for axis in _AXES)
    return {key: each for key, each in factors.items() if key[0] in _AXES or each < along_axes}


def _in_plane(plane: Array, sharpness: Sharpness) -> Array:
    """``plane`` is in photons, and NaN where it is unknown."""
    # Mirrored, a ray along the edge has two flanks.
    padded = np.pad(plane, _REACH, "reflect")
    patches = np.lib.stride_tricks.sliding_window_view(padded, (2 * _REACH + 1,) * 2)
    bands = np.array_split(patches, 1 + plane.size // _BAND)
    places = np.argwhere(np.concatenate([_may_be_ridge(band) for band in bands]))
    sharp, seeds = np.zeros(plane.shape, bool), np.zeros(plane.shape, bool)
    long = np.greater(plane.shape, 1)
    for start in range(0, len(places), _BATCH):
        batch = places[start : start + _BATCH]
        at_edge = ((batch < 2) | (batch >= np.subtract(plane.shape, 2)))[:, long].any(axis=1)
        margins = {width: each * np.where(at_edge, _AT_EDGE, 1) for width, each in _MARGINS.items()}
        batch = batch[_is_ridge(patches[*batch.T], sharpness, margins, _DEVIATIONS)]
        sharp[*batch.T], seeds[*batch.T] = True, _is_bare_peak(patches[*batch.T])
    if not seeds.any():
        return seeds
    from scipy.ndimage import binary_dilation, binary_propagation

    around = np.ones((3, 3), bool)
    found: Array = binary_propagation(seeds, around, sharp)
    for _ in range(3):
        beside = binary_dilation(found, around) & ~found & ~np.isnan(plane)
        lesser = _LESSER_MARGINS, _LESSER_DEVIATIONS
        found[beside] = _is_ridge(patches[beside], sharpness, *lesser)
        # What a ray hid is judged once the ray has sunk to the ground.
        padded[_REACH:-_REACH, _REACH:-_REACH][found] = _quantiles(patches[found], 0.5)[0]
    return found


def _quantiles(patches: Array, *shares: float) -> list[Array]:
    """Of each patch's known values."""
    ordered = np.sort(patches.reshape(len(patches), patches.shape[1] ** 2), axis=1)
    last = np.count_nonzero(~np.isnan(ordered), axis=1) - 1
    return [ordered[np.arange(len(ordered)), (share * last).astype(int)] for share in shares]


def _noise(level: Array) -> Array:
    """The standard deviation, with room for the long tail of a few photons."""
    return np.asarray(np.sqrt(np.maximum(level, 0) + 1))


def _line(patches: Array, direction: tuple[int, int]) -> Array:
    """Seven values through each centre, turned so that the higher neighbour comes after it."""
    steps = np.arange(-_REACH, _REACH + 1)
    line = patches[:, _REACH + steps * direction[0], _REACH + steps * direction[1]]
    return np.where((line[:, 2] > line[:, 4])[:, None], line[:, ::-1], line).T


def _may_be_ridge(patches: Array) -> Array:
    """Half of a ridge's height shows in the second difference at its higher pixel."""
    pairs = (patches[..., 3 - y, 3 - x] + patches[..., 3 + y, 3 + x] for y, x in _AXES)
    flanks = np.fmin(*pairs) / 2
    return np.asarray(patches[..., 3, 3] - flanks > 0.8 * _DEVIATIONS * _noise(flanks))


def _is_ridge(
    patches: Array, sharpness: Sharpness, margins: Mapping[int, Map], deviations: float
) -> Array:
    # Opposite pixels are averaged, so that a slope does not lower the ground.
    ground, middle = _quantiles((patches + patches[:, ::-1, ::-1]) / 2, 0, 0.5)
    found = np.zeros(len(patches), bool)
    for (direction, width), factor in sharpness.items():
        line = _line(patches, direction)
        ridge, flanks = line[3 : 3 + width], line[[2, 3 + width]]
        level = flanks.mean(axis=0)
        # Flanks may lie in valleys, and those without a photon may still have a mean of one.
        most = level + (margins[width] * factor - 1) * (np.maximum(level, middle) - ground + 1)
        is_high = ridge.mean(axis=0) > most + deviations * _noise(most)
        flank = flanks.max(axis=0)
        found |= is_high & (ridge.min(axis=0) > flank + _LESSER_DEVIATIONS * _noise(flank))
    return found


def _is_bare_peak(patches: Array) -> Array:
    """A local maximum that is not a star, which is compact and has wings whatever the PSF says."""
    centre, inner = patches[:, 3, 3], patches[:, 2:5, 2:5]
    ring = patches[:, 1:6, 1:6].copy()
    ring[:, 1:4, 1:4] = np.nan
    ground = np.fmin.reduce(ring, axis=(1, 2))
    is_star = np.fmax.reduce(ring, axis=(1, 2)) - ground < _COMPACT * (centre - ground)
    for axis in _AXES:
        line = _line(patches, axis)
        wings, outside = (line[2] + line[5]) / 2, (line[1] + line[6]) / 2
        least = np.maximum(_WINGS * (centre - outside), 2 * _noise(outside))
        is_star &= wings - outside > least
    return np.asarray((centre >= np.fmax.reduce(inner, axis=(1, 2))) & ~is_star)
