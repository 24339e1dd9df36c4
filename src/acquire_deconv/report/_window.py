"""Choose the bounded part of an image that a report examines."""

from math import isqrt

import numpy as np
from scipy.ndimage import uniform_filter

from acquire_deconv._detector.survey import survey_regions
from acquire_deconv._types import Array, Region, Shape
from acquire_deconv.report._subject import Subject, in_result_units

_LONGEST_SIGNAL, _LONGEST_SIDE, _MOST_PLANES, _MOST_VOXELS = 2048, 512, 48, 1 << 20
_SHORTEST_SIDE = 64
_CHANNELS_AT_FULL_SIZE = 3


def longest_side(channels: int) -> int:
    """Pictures shrink as channels are added, so that the page stays small."""
    side = isqrt(_LONGEST_SIDE**2 * _CHANNELS_AT_FULL_SIZE // channels)
    return max(min(side, _LONGEST_SIDE), _SHORTEST_SIDE)


def choose_window(subject: Subject, side: int) -> Region:
    """The whole image if it is small, or else a window round the liveliest of some samples."""
    shape, sides = subject.shape, _window_shape(subject.shape, side)
    middle = [0] * len(shape) if sides == shape else _lively_spot(subject)
    starts = np.clip(np.subtract(middle, np.array(sides) // 2), 0, np.subtract(shape, sides))
    return tuple(slice(start, start + n) for start, n in zip(starts.tolist(), sides, strict=True))


def brightest_spot(values: Array) -> Shape:
    """The middle of the brightest few pixels, away from the border where there is room."""
    inner = tuple(slice(n // 8, n - n // 8) for n in values.shape)
    smooth = uniform_filter(np.nan_to_num(values), 3)[inner]
    spot = np.unravel_index(smooth.argmax(), smooth.shape)
    return tuple(int(index) + part.start for index, part in zip(spot, inner, strict=True))


def _window_shape(shape: Shape, side: int) -> Shape:
    if len(shape) == 1:
        return (min(shape[0], _LONGEST_SIGNAL),)
    planes = [min(length, _MOST_PLANES) for length in shape[:-2]]
    area = _MOST_VOXELS // max(planes, default=1)
    # A narrow stack leaves room for a longer window.
    side = min(side, max(isqrt(area), area // min(shape[-2:])))
    return (*planes, min(shape[-2], side), min(shape[-1], side))


def _lively_spot(subject: Subject) -> list[int]:
    def rated(region: Region) -> tuple[float, list[int]]:
        light = in_result_units(subject.observed(region))
        good = light[np.isfinite(light)]
        places = zip(region, brightest_spot(light), strict=True)
        return float(good.std()) if good.size else -1.0, [part.start + at for part, at in places]

    return max(map(rated, survey_regions(subject.shape)))[1]
