"""Find areas that hold one value where nothing was measured: borders, wedges, columns, planes.

True zeros and clipped blacks are flat too, but the light beside them fades in as slowly as the blur
makes it. Beside a blank area, the image is at full strength at once.
"""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from acquire_deconv._detector.local import running
from acquire_deconv._types import Array, Shape

_BOX, _LINE, _FEWEST = 3, 25, 9  # the least flat square, flat line and area, in pixels
_SMOOTH, _FRAYED = 7, 0.1  # the most of an edge that a square of this side may not reach
_CHANCE = 50.0  # minus the log-probability that noise left the area's edge flat
_COMMON, _RARE = 0.5, 0.03  # shares of the pixels nearby that have the area's value
# The least strength of the first and second pixels outside, over that a blur's width away. A value
# that the image does not otherwise take may have an interpolated rim. Blurred edges reach 0.3, 0.6.
_ABRUPT, _ABRUPT_IF_RARE, _WHOLE = (0.7, 0.7), (0.35, 0.65), 0.85


def find_blanks(
    stored: Array, usable: Array, widths: Shape, known: Sequence[float], lowest: float | None
) -> tuple[Array, Array] | None:
    """The blank pixels, and those that were interpolated with them. ``widths`` are the PSF's.

    A block may show too little round an area. That is blank if its value is ``known`` to be, or is
    below the ``lowest`` of the frame's other pixels.
    """
    lowest = -np.inf if lowest is None else lowest
    if (flat := _flat(stored, usable, bool(known or (stored < lowest).any()))) is None:
        return None
    from scipy import ndimage

    labels, count = ndimage.label(flat & ~_seams(stored, flat))
    values = np.zeros(count + 1)
    values[labels[labels > 0]] = stored[labels > 0]
    rim, second, far = _bands(stored, usable & ~flat, labels, values, widths)
    strength = np.maximum(far.distance, second.distance)
    equal = np.maximum.reduce([rim.equal, second.equal, far.equal])
    # A saturated star's sides are steep as well, so a bright area must be as abrupt as any.
    is_bright = far.below > 0.9
    is_rare = (equal < _RARE) & ~is_bright
    least = np.where(is_rare[:, None], _ABRUPT_IF_RARE, _ABRUPT).T
    least[0, is_bright] = _WHOLE
    is_abrupt = (rim.distance > least[0] * strength) & (second.distance > least[1] * strength)
    # Light that fades in would rise from the first pixel to the second, whatever lies further on.
    is_abrupt |= is_rare & (rim.distance > np.maximum(0.9 * second.distance, 0.3 * strength))
    is_seen = far.size > 0.25 * rim.size
    if flat.ndim == 3:  # few planes may lie between blank ones
        is_seen[labels.max(axis=(1, 2))[flat.all(axis=(1, 2))]] = True
        is_seen &= second.size > 0
    is_likely = is_seen & (equal < _COMMON) & (is_rare | _at_edge(labels, count))
    edge = np.minimum(rim.size, np.bincount(labels.ravel()))
    is_likely &= edge * -np.log(second.alike + 1 / (second.size + 2)) > _CHANCE
    # Stray photons fray the edge of a dark area. A cut is smooth.
    box = (1, _SMOOTH, _SMOOTH)[-flat.ndim :]
    closed = ndimage.minimum_filter(running(np.maximum, flat, box), box, mode="constant")
    is_smooth = np.bincount(rim.owners[closed], minlength=count + 1) <= _FRAYED * rim.size
    blank = is_likely & is_abrupt & (is_smooth | (is_rare & (rim.distance > _WHOLE * strength)))
    # One blank area vouches for the others that have its value.
    is_known, is_too_low = np.isin(values, [*known, *values[blank]]), values < lowest
    blank |= is_known & (is_too_low | (is_likely & (rim.distance > 0.5 * strength)))
    blank |= (is_known | is_too_low) & ~is_seen
    blank[0] = False
    if not blank.any():
        return None
    found = blank[labels]
    for value in np.unique(values[blank]):
        # If the image does not take this value, scraps and tips that have it are blank as well.
        if np.mean((same := (stored == value) & usable) & ~found) < _RARE:
            found |= ndimage.binary_propagation(same & flat, mask=same)
        found |= ndimage.binary_dilation(found & same) & same & flat  # its side of the seams
    return found, ~found & (blank & (rim.distance < _WHOLE * second.distance))[rim.owners]


class _Band(NamedTuple):
    """The pixels at one distance from the flat areas. ``owners`` maps them; the rest is by area."""

    owners: Array
    size: Array
    distance: Array  # the mean, from the area's value
    equal: Array  # the shares that have its value, nearly have it, and lie below it
    alike: Array
    below: Array


def _bands(
    stored: Array, usable: Array, labels: Array, values: Array, widths: Shape
) -> list[_Band]:
    """One pixel outside, two pixels outside, and beyond the blur."""
    from scipy.ndimage import median

    def grown(reach: Sequence[int]) -> Array:
        return running(np.maximum, labels, [2 * each + 1 for each in reach])

    one, two = grown([1] * labels.ndim), grown([2] * labels.ndim)
    pairs = (labels, one), (one, two), [grown([w + more for w in widths]) for more in (1, 2)]
    maps = [np.where((inner == 0) & usable, outer, 0) for inner, outer in pairs]
    owners = [each[each > 0] for each in maps]
    aparts = [stored[each > 0] - values[owner] for each, owner in zip(maps, owners, strict=True)]
    most = np.zeros(len(values))  # a star nearby must not decide
    if (present := np.unique(owners[1])).size:
        most[present] = 4 * median(np.abs(aparts[1]), owners[1], present)
    bands = []
    for each, owner, apart in zip(maps, owners, aparts, strict=True):
        size = np.bincount(owner, minlength=len(values))
        distance = np.minimum(np.abs(apart), most[owner])
        terms = distance, apart == 0, distance <= 0.1 * most[owner], apart < 0
        means = (np.bincount(owner, term, len(values)) / np.maximum(size, 1) for term in terms)
        bands.append(_Band(each, size, *means))
    return bands


def _flat(stored: Array, usable: Array, has_known: bool) -> Array | None:
    """Pixels in a square of one value, which may jut out of the frame, or else in a long line."""
    plane = [axis for axis in range(stored.ndim) if stored.shape[axis] > _BOX][-2:]
    # Whether each pixel equals the next along each axis.
    equal = {axis: np.ones(stored.shape, bool) for axis in plane}
    for axis, same in equal.items():
        lines = np.moveaxis(stored, axis, 0)
        np.equal(lines[:-1], lines[1:], out=np.moveaxis(same, axis, 0)[:-1])

    def covered(sides: dict[int, int], allowed: Array) -> Array:
        window = [sides.get(axis, 1) for axis in range(stored.ndim)]
        centres = running(np.minimum, allowed, window)
        for axis in sides:
            pairs = [side - (other == axis) for other, side in enumerate(window)]
            centres &= running(np.minimum, equal[axis], pairs)
        return running(np.maximum, centres, window)

    flat = covered(dict.fromkeys(plane, _BOX), usable)
    rest = usable & ~flat
    for axis in plane:
        flat |= covered({axis: _LINE}, rest)
    if not plane or not (has_known or np.count_nonzero(flat) >= _FEWEST):
        return None
    for axis, across in permutations(plane, 2):  # the tip of a wedge runs along the frame's edge
        edges = np.zeros(stored.shape, bool)
        np.moveaxis(edges, across, 0)[[0, -1]] = True
        flat |= covered({axis: _BOX}, usable & edges)
    return flat if flat.any() else None


def _seams(stored: Array, flat: Array) -> Array:
    """Where flat areas of different values touch."""
    seams = np.zeros(flat.shape, bool)
    for axis in range(flat.ndim):
        values, inside, marks = (np.moveaxis(each, axis, 0) for each in (stored, flat, seams))
        touching = inside[1:] & inside[:-1] & (values[1:] != values[:-1])
        marks[1:] |= touching
        marks[:-1] |= touching
    return seams


def _at_edge(labels: Array, count: int) -> Array:
    touches = np.zeros(count + 1, bool)
    for axis, length in enumerate(labels.shape):
        if length > 1:
            touches[labels.take([0, -1], axis)] = True
    return touches
