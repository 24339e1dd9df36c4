"""Count an image's doubtful pixels, reading a bounded part of it at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from acquire_deconv import io
from acquire_deconv._types import Array

_BLOCK_PIXELS, _MOST_PIXELS = 2**23, 2**28
_SAMPLES, _SAMPLE_SIDES = 64, {"Y": 512, "X": 512, "S": 4}
_FULL_SCALES = [2**bits - 1 for bits in (8, 10, 11, 12, 14, 15, 16, 32)]


@dataclass(frozen=True)
class PixelCounts:
    """Of the pixels `seen`: the finite extremes, and how many are of each doubtful kind."""

    seen: int
    lowest: float
    highest: float
    not_finite: int
    negative: int
    saturated: int
    ceiling: float | None


def count_pixels(image: io.Image) -> PixelCounts:
    """Look at every pixel, or at scattered blocks of a very large image."""
    seen = not_finite = negative = saturated = 0
    lowest, highest = math.inf, -math.inf
    at_full_scale = dict.fromkeys(_FULL_SCALES, 0)
    stated = _stated_ceiling(image)
    for block in _blocks(image):
        finite = block[np.isfinite(block)]
        seen += block.size
        not_finite += block.size - finite.size
        if not finite.size:
            continue
        top = finite.max().item()
        lowest, highest = min(lowest, finite.min().item()), max(highest, top)
        negative += int((finite < 0).sum())
        if stated is not None:
            saturated += int((finite >= stated).sum())
        elif top in at_full_scale:
            at_full_scale[top] += int((finite == top).sum())
    ceiling = stated
    if stated is None and highest in at_full_scale:
        count = at_full_scale[int(highest)]
        dtype = image.data.dtype
        # Below the type's own limit, one pixel may have that value by chance.
        if count > 1 or (dtype.kind in "iu" and highest == np.iinfo(dtype).max):
            ceiling, saturated = highest, count
    return PixelCounts(seen, lowest, highest, not_finite, negative, saturated, ceiling)


def _stated_ceiling(image: io.Image) -> float | None:
    level = None if image.header is None else image.header.get("SATURATE")
    return float(level) if isinstance(level, int | float) and level > 1 else None


def _blocks(image: io.Image) -> Iterator[Array]:
    shape, steps, room = image.data.shape, list[int](), _BLOCK_PIXELS
    for length in reversed(shape):
        steps.insert(0, min(length, room))
        room = max(1, room // length)
    if math.prod(shape) <= _MOST_PIXELS:
        places = list(np.ndindex(*_grid(shape, steps)))
    else:
        # Whole rows of a huge image would cross thousands of its chunks.
        steps = [_SAMPLE_SIDES.get(letter, 1) for letter in image.axes]
        drawn = np.random.default_rng(0).integers(_grid(shape, steps), size=(_SAMPLES, len(shape)))
        places = sorted(set(map(tuple, drawn.tolist())))
    for place in places:
        corner = zip(place, steps, strict=True)
        yield np.asarray(image.data[tuple(slice(n * step, (n + 1) * step) for n, step in corner)])


def _grid(shape: Sequence[int], steps: Sequence[int]) -> list[int]:
    return [-(-length // step) for length, step in zip(shape, steps, strict=True)]
