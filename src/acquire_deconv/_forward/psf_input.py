"""Turn the PSF that a user gives into a clean, normalised, tight one with a known centre."""

from itertools import permutations
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._field.field import Field
from acquire_deconv._forward.psf import Psf
from acquire_deconv._forward.psf_noise import without_noise
from acquire_deconv._forward.psf_peaks import (
    centroid,
    conventional_offsets,
    core_offsets,
    second_peak,
)
from acquire_deconv._forward.varying import VaryingPsf
from acquire_deconv._types import Array, Region, Shape
from acquire_deconv.model._checks import real_array

_NEGLIGIBLE_MARGIN = 1e-7  # share of the light; as small as float32 round-off
_ROUNDING = 1e-6
_MOST_NEGATIVE_LIGHT = 0.5
_HEAVY_PEDESTAL = 0.25
_NOTICEABLE_SHIFT = 0.45  # pixels; the brightest pixel is nearer than this to most centres


def prepare_psf(
    psf: Any,
    ndim: int,
    center: tuple[float, ...] | str | None,
    *,
    period: Shape | None = None,
    rules: int = 2,
    recenters: bool = False,
) -> Psf:
    """Check, correct and trim a PSF. Its notes say what was corrected and what is doubtful.

    ``period`` is the image's shape, if its edges are periodic. The first ``rules``, which old
    settings ask for, correct less. Only with ``recenters`` is another program's centre adopted: a
    stated problem may mean its even kernel as it is.
    """
    if isinstance(psf, Field):
        return _prepared_field(psf, ndim, center, period)
    values, notes = real_array("psf", psf), list[str]()
    if (values.ndim, ndim) == (3, 2) and is_stack(values):
        values = plane_of_focus(_checked(values, 3), notes)
    values, is_current = _checked(values, ndim), rules > 1
    is_sought = center is None or (is_current and isinstance(center, str))
    if is_sought and _is_centered_on_corner(values):
        values = np.fft.fftshift(values)
        notes.append(
            "the PSF is centred on the array's corner and was moved to the middle; "
            "give psf_center to use it as it is"
        )
    values = _without_pedestal(values, notes)
    values = _without_negatives(without_noise(values, notes) if is_current else values, notes)
    if spot := second_peak(values):
        notes.append(
            f"the PSF has a second peak at {spot}; if that is another bead or star, measure the "
            "PSF from this image (psf.measure, or --psf beads:FILE)"
        )
    position = _locate(values, center)
    if center is None:
        position = position + _adopted_offsets(values, is_current and recenters, notes)
    values, origin = _shifted_onto_pixel(values, position)
    box, origin = _lit_box(values, origin)
    return Psf(values[box] / values[box].sum(), origin, tuple(notes))


def is_stack(values: Array) -> bool:
    """Whether an array of three axes is planes that pass through a focus, and not colours."""
    peaks = values.max(axis=(1, 2))
    return values.shape[2] > 4 and (len(peaks) == 1 or bool(peaks.min() < 0.9 * peaks.max()))


def plane_of_focus(values: Array, notes: list[str]) -> Array:
    """What a 3-D PSF says of a single plane."""
    plane = int(values.max(axis=(1, 2)).argmax())
    notes.append(
        f"the image is one plane, so the 3-D PSF's plane of focus ({plane}) is used; "
        "light from other planes stays in the result"
    )
    focused: Array = values[plane]
    return focused


def _prepared_field(
    field: Field, ndim: int, center: tuple[float, ...] | str | None, period: Shape | None
) -> Psf:
    """A field's PSFs are clean already, and may well lie off their centre in places."""
    if center is not None:
        raise InputError("psf_center does not apply to a Field, whose PSFs have their centres")
    box, origin = _lit_box(_checked(field.mean, ndim), tuple(n // 2 for n in field.mean.shape))
    basis = tuple(Psf(each[box] / each[box].sum(), origin) for each in field.basis)
    if len(basis) == 1:
        return basis[0]
    mean = field.mean[box]
    return VaryingPsf(mean / mean.sum(), origin, field=field, basis=basis, period=period)


def _checked(psf: Any, ndim: int) -> Array:
    values = real_array("psf", psf).astype(np.float64)
    if values.ndim != ndim:
        raise InputError(
            f"psf has {values.ndim} dimensions and the image has {ndim}, but they must match "
            "(channel_axis restores planes or channels one by one)"
        )
    if bad := np.count_nonzero(~np.isfinite(values)):
        raise InputError(f"psf has NaN or infinite values: {bad} of {values.size}")
    if not values.any():
        raise InputError("psf is all zero")
    scaled: Array = values / np.abs(values).max()
    if scaled.sum() <= 0:
        raise InputError("psf is mostly negative: its sum must be positive")
    return scaled


def _other_axes(values: Array, axis: int) -> tuple[int, ...]:
    return tuple(other for other in range(values.ndim) if other != axis)


def _profiles(values: Array) -> list[Array]:
    return [values.sum(axis=_other_axes(values, axis)) for axis in range(values.ndim)]


def _is_centered_on_corner(values: Array) -> bool:
    """The peak is in a corner and its light wraps round every axis, past a dark middle."""
    peak: Any = np.unravel_index(values.argmax(), values.shape)
    lines = [
        values[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        for axis in range(values.ndim)
        if values.shape[axis] > 3
    ]
    return bool(lines) and all(
        line.argmax() in (0, line.size - 1)
        and min(line[0], line[-1]) > 0.02 * line.max()
        and line[line.size // 2] < 0.5 * min(line[0], line[-1])
        for line in lines
    )


def _without_pedestal(values: Array, notes: list[str]) -> Array:
    """Remove a constant on which the PSF has clearly settled, well before the array's edge.

    A PSF that is merely cut off has a bright rim too, but that rim fades towards the corners.
    """
    wide = [axis for axis, length in enumerate(values.shape) if length >= 7]
    if not wide:
        return values
    depth = np.full(values.shape, 2, np.int8)
    for axis in wide:
        index = np.arange(values.shape[axis])
        inward = np.minimum(np.minimum(index, index[::-1]), 2).astype(np.int8)
        depth = np.minimum(depth, np.expand_dims(inward, _other_axes(values, axis)))
    rim, inner = values[depth == 0], values[depth == 1]
    low, level, high = np.quantile(rim, [0.1, 0.5, 0.9]).tolist()
    share = level * values.size / values.sum()
    # On a short or faint rim, diffraction rings and speckles would pass for noise.
    noise = _noise_on_rim(values, wide) if share > _HEAVY_PEDESTAL and rim.size >= 50 else 0.0
    is_even = high - low <= 0.3 * level + 3 * noise
    if share < 0.02 or not is_even or values.max() < 1.1 * level + 10 * noise:
        return values
    has_settled = abs(np.median(inner) - level) <= 0.04 * level + 4 * noise / np.sqrt(inner.size)
    if has_settled and noise <= 0.35 * level:
        notes.append(
            f"the PSF stood on a flat pedestal holding {share:.0%} of its sum, which was removed"
        )
        return np.where(values > high + (high - low), values - level, 0.0)
    if share > _HEAVY_PEDESTAL and (has_settled or (len(wide) > 1 and level < 0.3 * values.max())):
        notes.append(
            f"the PSF's edge is so bright and even that a pedestal would hold {share:.0%} of its "
            "sum; if that is background, subtract it from psf"
        )
    return values


def _noise_on_rim(values: Array, wide: list[int]) -> float:
    """The standard deviation, from third differences, which a smooth halo hardly has."""
    pairs = permutations(wide, 2)
    bends = [np.diff(values.take([0, -1], across), 3, along).ravel() for across, along in pairs]
    return float(np.median(np.abs(np.concatenate(bends)))) / 3 if bends else 0.0


def _without_negatives(values: Array, notes: list[str]) -> Array:
    positive: Array = np.maximum(values, 0)
    share = float((positive - values).sum() / positive.sum())
    if share > _MOST_NEGATIVE_LIGHT:
        raise InputError(f"psf has negative values that cancel {share:.0%} of its light")
    if share > _ROUNDING:
        notes.append(f"the PSF's negative values ({share:.2%} of its light) were set to zero")
    return positive


def _adopted_offsets(values: Array, recenters: bool, notes: list[str]) -> Array:
    """How far from ``shape // 2`` the centre is taken to be; any that is left is noted."""
    middle = np.array(values.shape) // 2
    peak = np.array(np.unravel_index(values.argmax(), values.shape))
    bright = centroid(np.where(values >= 0.5 * values.max(), values, 0))
    if all(np.abs(place - middle).max() > 1.25 for place in (peak, bright, centroid(values))):
        notes.append(
            f"the PSF peaks at {tuple(peak.tolist())}, not at its middle {tuple(middle.tolist())}, "
            'so the result is shifted; set psf_center to "peak" or "centroid" to avoid that'
        )
        return np.zeros(values.ndim)
    usual, found = conventional_offsets(values), core_offsets(values)
    adopted = usual * recenters
    at = tuple((middle + np.where(usual, usual, found.round(1))).tolist())
    if adopted.any():
        notes.append(f"the PSF is centred at {at}, which was taken for its middle (see psf_center)")
    if (usual != adopted).any() or (np.abs(found - usual) > _NOTICEABLE_SHIFT).any():
        notes.append(
            f"the PSF is centred at {at}, not at its middle {tuple(middle.tolist())}, so the "
            'result is shifted; set psf_center to that, or to "centroid", to avoid it'
        )
    return adopted


def _locate(values: Array, center: tuple[float, ...] | str | None) -> Array:
    if center is None:
        return np.array([length // 2 for length in values.shape])
    if center == "peak":
        return np.array(np.unravel_index(values.argmax(), values.shape))
    if center == "centroid":
        return centroid(values)
    position = np.array(center)
    if position.shape != (values.ndim,) or np.any(position > np.array(values.shape) - 1):
        raise InputError(f"psf_center {center} is not a position in a psf of shape {values.shape}")
    return position


def _shifted_onto_pixel(values: Array, position: Array) -> tuple[Array, Shape]:
    """Move a centre that lies between pixels onto the nearest one."""
    nearest = np.rint(position)
    if np.abs(nearest - position).max() > 1e-3:
        from scipy.ndimage import shift

        moved = shift(np.pad(values, 1), nearest - position, order=3, mode="grid-constant")
        values, nearest = np.maximum(moved, 0), nearest + 1
    return values, tuple(int(index) for index in nearest)


def _lit_box(values: Array, center: Shape) -> tuple[Region, Shape]:
    """What is left without the margins that hold no light worth counting, and the centre in it."""
    box = []
    for profile, middle in zip(_profiles(values), center, strict=True):
        negligible = _NEGLIGIBLE_MARGIN * profile.sum()
        before = int(np.count_nonzero(np.cumsum(profile) <= negligible))
        after = int(np.count_nonzero(np.cumsum(profile[::-1]) <= negligible))
        box.append(slice(min(before, middle), max(profile.size - after, middle + 1)))
    return tuple(box), tuple(c - part.start for c, part in zip(center, box, strict=True))
