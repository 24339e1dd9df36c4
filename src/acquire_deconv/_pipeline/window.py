"""The bounded part of a frame that a report examines, and what a run keeps of it."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from acquire_deconv._detector.local import box_mean
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._pipeline.source import Frame
from acquire_deconv._types import Array, Region, Shape

_LONGEST_SIGNAL, _LONGEST_SIDE, _MOST_PLANES, _MOST_VOXELS = 2048, 512, 48, 1 << 20
_SHORTEST_SIDE = 64
_CHANNELS_AT_FULL_SIZE = 3


@dataclass(frozen=True, eq=False)
class Reblurred:
    """The restored scene in a region, blurred again; NaN where the data were left out.

    Only the run can make it, because the result lacks the light from outside the frame.
    """

    region: Region
    values: Array


def longest_side(channels: int) -> int:
    """Windows shrink as channels are added, so that the page stays small."""
    side = isqrt(_LONGEST_SIDE**2 * _CHANNELS_AT_FULL_SIZE // channels)
    return max(min(side, _LONGEST_SIDE), _SHORTEST_SIDE)


def choose_window(frame: Frame, model: ForwardModel, channels: int) -> Region:
    """The whole frame if it is small, or else a window round the liveliest of some samples."""
    shape = tuple(frame.image.shape)
    sides, middle = _window_shape(shape, longest_side(channels)), np.zeros(len(shape), int)
    if sides != shape and (blocks := model.survey(frame.image, frame.maps)):
        block = max(blocks, key=lambda each: each.good_values(each.values).std(dtype=np.float64))
        middle = np.add(block.origin, brightest_spot(block.values * block.good()))
    starts = np.clip(middle - np.array(sides) // 2, 0, np.subtract(shape, sides))
    return tuple(slice(start, start + n) for start, n in zip(starts.tolist(), sides, strict=True))


def brightest_spot(values: Array) -> Shape:
    """The middle of the brightest few pixels, away from the border where there is room."""
    inner = tuple(slice(n // 8, n - n // 8) for n in values.shape)
    smooth = box_mean(values[inner], (3,) * values.ndim)
    spot = np.unravel_index(smooth.argmax(), smooth.shape)
    return tuple(int(index) + part.start for index, part in zip(spot, inner, strict=True))


def overlap(first: Region, second: Region) -> Region | None:
    pairs = zip(first, second, strict=True)
    common = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
    return common if all(part.start < part.stop for part in common) else None


def within(region: Region, outer: Region) -> Region:
    """A region, counted from the corner of one that holds it."""
    pairs = zip(region, outer, strict=True)
    return tuple(slice(part.start - of.start, part.stop - of.start) for part, of in pairs)


def joined(window: Region, parts: list[Reblurred]) -> Reblurred | None:
    """None if a part is missing, as when an earlier run restored its tile."""
    shape = [side.stop - side.start for side in window]
    if sum(part.values.size for part in parts) < np.prod(shape):
        return None
    values = np.empty(shape, parts[0].values.dtype)
    for part in parts:
        values[within(part.region, window)] = part.values
    return Reblurred(window, values)


def _window_shape(shape: Shape, side: int) -> Shape:
    if len(shape) == 1:
        return (min(shape[0], _LONGEST_SIGNAL),)
    planes = [min(length, _MOST_PLANES) for length in shape[:-2]]
    area = _MOST_VOXELS // max(planes, default=1)
    # A narrow stack leaves room for a longer window.
    side = min(side, max(isqrt(area), area // min(shape[-2:])))
    return (*planes, min(shape[-2], side), min(shape[-1], side))
