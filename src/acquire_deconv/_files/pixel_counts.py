"""Count an image's doubtful pixels, reading a bounded part of it at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from acquire_deconv import io
from acquire_deconv._types import Array

_BLOCK_PIXELS = 2**23
_MOST_BLOCKS = 32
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
    """Look at every pixel, or at evenly spread blocks of a very large image."""
    seen = not_finite = negative = saturated = 0
    lowest, highest = math.inf, -math.inf
    at_full_scale = dict.fromkeys(_FULL_SCALES, 0)
    stated = _stated_ceiling(image)
    for block in _blocks(image.data):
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


def _blocks(data: Any) -> Iterator[Array]:
    steps: list[int] = []
    room = _BLOCK_PIXELS
    for length in reversed(data.shape):
        steps.insert(0, min(length, room))
        room = max(1, room // length)
    grid = [-(-length // step) for length, step in zip(data.shape, steps, strict=True)]
    count = math.prod(grid)
    for number in np.linspace(0, count - 1, min(count, _MOST_BLOCKS)).round().astype(np.int64):
        corner = zip(np.unravel_index(number, grid), steps, strict=True)
        yield np.asarray(data[tuple(slice(n * step, (n + 1) * step) for n, step in corner)])
