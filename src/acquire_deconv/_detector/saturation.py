"""Find the ceiling at which a detector saturates, and keep the result above it."""

from collections.abc import Sequence

import numpy as np

from acquire_deconv._detector.local import running
from acquire_deconv._types import Array

_FEWEST_ON_PLATEAU, _MOST_PLATEAUS = 12, 20
_LOWEST_PLATEAU = 0.6  # of the highest, since a flat field also undoes vignetting
_TOP, _MOST_SCATTER = 0.15, 0.05  # of a plateau's height
_EXTREMES = 0.025  # white noise has 0.4, and noise smoothed over a pixel 0.05
_SCATTERS, _LEAST_WINGS = 3.5, 0.1
_SLACKENING = 1.1  # a real edge grows steeper down to half its height; a cut one grows flatter
_STEEPER = 1.8  # times the fall at a flat object's shoulder; at 1.6 some of those pass for cut


def find_ceiling(blocks: Sequence[tuple[Array, Array]], psf: Array) -> float | None:
    """The stored value from which pixels are saturated, given values and where they are good."""
    piled = piled_up(np.concatenate([values[good] for values, good in blocks]))
    ceiling = _rough_ceiling(blocks, psf) if piled is None else piled[0]
    return ceiling if ceiling is not None and any(_is_noisy(*block) for block in blocks) else None


def piled_up(values: Array) -> tuple[float, int] | None:
    """The value at which a noisy image is cut off, if any, and how many pixels have it."""
    top = float(values.max())
    if (count := int(np.count_nonzero(values == top))) < 4:
        return None
    rest = values[values < top]
    if rest.size < 100 or (steps := _steps(rest)).size < 16:
        return None
    span, gap = top - float(np.median(rest)), top - float(rest.max())
    near = int(np.count_nonzero(rest > top - max(0.02 * span, 2.5 * gap)))
    # A gap of a count or two below the brightest pixels is chance.
    if count < 3 * max(near, 1) and gap < max(0.05 * span, 3 * float(np.median(steps))):
        return None
    return top, count


def _steps(values: Array) -> Array:
    return np.diff(np.unique(values[:: 1 + values.size // 20_000]).astype(np.float64))


def _is_noisy(values: Array, good: Array) -> bool:
    """Whether many pixels lie above or below all their neighbours, as in no noise-free image."""
    rises = falls = good
    varies = np.zeros(values.shape, bool)
    for axis in [axis for axis, length in enumerate(values.shape) if length > 2][-2:]:
        for neighbour in (np.roll(values, 1, axis), np.roll(values, -1, axis)):
            rises, falls = rises & (values > neighbour), falls & (values < neighbour)
            varies |= values != neighbour
    return bool(
        np.count_nonzero((rises | falls) & varies) > _EXTREMES * np.count_nonzero(varies & good)
    )


def _rough_ceiling(blocks: Sequence[tuple[Array, Array]], psf: Array) -> float | None:
    """The foot of a ceiling that a flat field or a dark frame has made uneven.

    The brightest things must be plateaus, whose shoulders are not rounded as the blur would.
    """
    from scipy import ndimage

    sample = np.concatenate([values[good][::7] for values, good in blocks])
    ground = float(np.quantile(sample.astype(np.float64), 0.1))
    heights = [np.where(good, values - np.float32(ground), 0) for values, good in blocks]
    solids = [running(np.minimum, height, _square(height.ndim)) for height in heights]
    least, things = _LOWEST_PLATEAU * max(float(solid.max()) for solid in solids), []
    for (_, good), height, solid in zip(blocks, heights, solids, strict=True):
        labels, count = ndimage.label(bright := solid > least)
        np.maximum.at(peaks := np.zeros(count, solid.dtype), labels[bright] - 1, solid[bright])
        boxes = ndimage.find_objects(labels)
        for index in np.argsort(-peaks)[:_MOST_PLATEAUS]:
            box = tuple(slice(max(part.start - 5, 0), part.stop + 5) for part in boxes[index])
            own = np.where(labels[box] == index + 1, solid[box], 0)
            things.append((float(peaks[index]), own, height[box], good[box]))
    feet = []
    for _, *thing in sorted(things, key=lambda thing: -thing[0])[:_MOST_PLATEAUS]:
        if (foot := _foot_of_plateau(psf, *thing)) is not None:
            feet.append(foot)
        elif not feet:
            break
    return ground + min(feet) if feet else None


def _square(ndim: int) -> tuple[int, ...]:
    return (1, 3, 3)[-ndim:]


def _foot_of_plateau(psf: Array, solid: Array, height: Array, good: Array) -> float | None:
    """``solid`` is the least height round each pixel of one bright thing, and 0 elsewhere."""
    from scipy.ndimage import binary_dilation

    square = _square(solid.ndim)
    top = running(np.maximum, solid > (1 - _TOP) * solid.max(), square)
    low, level, high = np.quantile(height[top], [0.16, 0.5, 0.84]).tolist()
    scatter = (high - low) / 2
    foot = level - max(_SCATTERS * scatter, 0.01 * level)
    inside = running(np.maximum, top, square) & (height >= foot)
    # A point is itself a plateau under a PSF such as a disk.
    fewest = max(_FEWEST_ON_PLATEAU, 2 * int(np.count_nonzero(psf * level >= foot * psf.max())))
    if np.count_nonzero(inside) < fewest or scatter > _MOST_SCATTER * level:
        return None
    cross = sum(np.abs(i - n // 2) for i, n in zip(np.indices(square), square, strict=True)) < 2
    shoulder = inside & binary_dilation(~inside, cross)
    if not shoulder.any() or np.median(height[shoulder]) < level - 0.8 * scatter:
        return None
    layers = []
    for _ in range(3):
        grown = binary_dilation(inside, cross)
        if not (layer := grown & ~inside & good).any():
            return None
        layers.append(float(np.median(height[layer])) / level)
        inside = grown
    # The same first layer on the blurred edge of a flat object, across the PSF's sharper axis.
    falls = []
    for axis in range(psf.ndim)[-2:]:
        edge = np.cumsum(np.r_[0, psf.sum(axis=tuple(a for a in range(psf.ndim) if a != axis))])
        places = np.arange(len(edge))
        start = np.interp(1 - foot / level, edge / edge[-1], places)
        falls.append(np.interp(start + 0.5, places, edge / edge[-1]) - (1 - foot / level))
    first, second, third = -np.diff([foot / level, *layers])
    is_cut = first > _STEEPER * max(falls) and second > _SLACKENING * third
    is_blurred = layers[0] - layers[2] > _LEAST_WINGS
    return foot if is_cut and is_blurred else None


def raise_to_ceiling(image: Array, saturated: Array, least: Array) -> None:
    """Lift the saturated pixels to ``least``, with light from those of their region above it."""
    from scipy.ndimage import label

    regions = label(saturated)[0][saturated]
    excess = image[saturated] - least
    spare, lacking = (np.bincount(regions, np.maximum(side, 0)) for side in (excess, -excess))
    kept = np.maximum(spare - lacking, 0) / np.maximum(spare, np.finfo(float).tiny)
    image[saturated] = least + np.maximum(excess, 0) * kept[regions]
