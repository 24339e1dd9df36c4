"""Find areas that hold one value where nothing was measured: borders, wedges, columns, planes.

True zeros and clipped blacks are flat too, but the light beside them fades in as slowly as the blur
makes it. Beside a blank area, the image is at full strength at once.
"""

from collections.abc import Sequence
from itertools import permutations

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
    if (flat := _flat(stored, usable, bool(known) or (stored < lowest).any())) is None:
        return None
    from scipy import ndimage

    labels, count = ndimage.label(flat)
    values = np.zeros(count + 1)
    values[labels[flat]] = stored[flat]
    reaches = [(1,) * flat.ndim, (2,) * flat.ndim, [w + 1 for w in widths], [w + 2 for w in widths]]
    grown = [running(np.maximum, labels, [2 * r + 1 for r in reach]) for reach in reaches]
    first, second = (grown[0] > 0) & ~flat & usable, (grown[1] > 0) & (grown[0] == 0) & usable
    far = (grown[3] > 0) & (grown[2] == 0) & usable

    def band(where: Array, owners: Array, most: Array) -> list[Array]:
        """By area: pixels, mean distance from its value, and the shares equal, near and below."""
        owner = owners[where]
        apart, size = stored[where] - values[owner], np.bincount(owner, minlength=count + 1)
        distance = np.minimum(np.abs(apart), most[owner])
        terms = distance, apart == 0, distance <= 0.1 * most[owner], apart < 0
        return [size, *(np.bincount(owner, t, count + 1) / np.maximum(size, 1) for t in terms)]

    # A star nearby must not decide.
    most = np.zeros(count + 1)
    if second.any():
        owner = grown[1][second]
        present = np.unique(owner)
        most[present] = 4 * ndimage.median(np.abs(stored[second] - values[owner]), owner, present)
    rim, near, rim_equal, _, _ = band(first, grown[0], most)
    _, next_near, equal, alike, _ = band(second, grown[1], most)
    size, strength, far_equal, _, below = band(far, grown[3], most)
    equal, strength = (
        np.maximum.reduce([rim_equal, equal, far_equal]),
        np.maximum(strength, next_near),
    )
    # A saturated star's sides are steep as well, so a bright area must be as abrupt as any.
    is_rare = (equal < _RARE) & (below < 0.9)
    least = np.where(is_rare[:, None], _ABRUPT_IF_RARE, _ABRUPT).T
    least[0, below >= 0.9] = _WHOLE
    blank = (near > least[0] * strength) & (next_near > least[1] * strength)
    blank &= (size > 0.25 * rim) & (equal < _COMMON) & (is_rare | _at_edge(labels, count))
    blank &= (
        np.minimum(rim, np.bincount(labels.ravel())) * -np.log(alike + 1 / (size + 2)) > _CHANCE
    )
    # Stray photons fray the edge of a dark area. A cut is smooth.
    box = (1, _SMOOTH, _SMOOTH)[-flat.ndim :]
    closed = ndimage.minimum_filter(running(np.maximum, flat, box), box, mode="constant")
    frayed = np.bincount(grown[0][first & closed], minlength=count + 1) > _FRAYED * rim
    blank &= ~frayed | (is_rare & (near > _WHOLE * strength))
    is_known, is_too_low = np.isin(values, known), values < lowest
    blank |= (is_known & is_too_low) | ((is_known | is_too_low) & (size <= 0.25 * rim))
    blank[0] = False
    if not blank.any():
        return None
    found = blank[labels]
    for value in np.unique(values[blank]):
        # If the image does not take this value, scraps and tips that have it are blank as well.
        if np.mean((same := (stored == value) & usable) & ~found) < _RARE:
            found |= ndimage.binary_propagation(same & flat, mask=same)
    return found, first & ~found & (blank & (near < _WHOLE * next_near))[grown[0]]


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


def _at_edge(labels: Array, count: int) -> Array:
    touches = np.zeros(count + 1, bool)
    for axis, length in enumerate(labels.shape):
        if length > 1:
            touches[labels.take([0, -1], axis)] = True
    return touches
