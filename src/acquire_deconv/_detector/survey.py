"""Look at a bounded, even sample of an image that may be too large to read."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np

from acquire_deconv._detector.calibration import Calibration, PixelMaps
from acquire_deconv._detector.readout import Readout, observe
from acquire_deconv._types import Region, Shape, Sliceable

_MOST_PIXELS = 1 << 20
_BLOCK_SIDES = {1: (1 << 16,), 2: (256, 256), 3: (32, 96, 96)}


def survey(
    image: Sliceable, maps: PixelMaps, calibration: Calibration, dtype: np.dtype[Any]
) -> list[Readout]:
    """The whole image if it is small, or else evenly spread blocks; none if no pixel is good."""

    def good_blocks(regions: Iterable[Region]) -> Iterator[Readout]:
        for region in regions:
            block = read_out(image, maps, region, calibration, dtype)
            if block.good().any():
                yield block

    regions = survey_regions(image.shape)
    if blocks := list(good_blocks(regions)):
        return blocks
    # A mosaic may be nearly all blank.
    return list(islice(good_blocks(_every_region(image.shape, regions[0])), len(regions)))


def read_out(
    image: Sliceable,
    maps: PixelMaps,
    region: Region,
    calibration: Calibration,
    dtype: np.dtype[Any],
) -> Readout:
    """One region of an image, wherever that lives."""
    origin = tuple(part.start for part in region)
    return observe(in_memory(image[region]), maps.read(region), origin, calibration, dtype)


def _every_region(shape: Shape, like: Region) -> Iterator[Region]:
    sides = [part.stop - part.start for part in like]
    starts = [[*range(0, n - side, side), n - side] for n, side in zip(shape, sides, strict=True)]
    return regions_at(starts, sides)


def regions_at(starts: Sequence[Iterable[int]], sides: Sequence[int]) -> Iterator[Region]:
    """A region of the given sides at every combination of the starts along the axes."""
    for corner in product(*starts):
        yield tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))


def survey_regions(shape: Shape) -> list[Region]:
    """Regions of one shape that do not overlap."""
    if prod(shape) <= _MOST_PIXELS:
        return [tuple(slice(0, length) for length in shape)]
    sides = [
        min(side, length) for side, length in zip(_BLOCK_SIDES[len(shape)], shape, strict=True)
    ]
    counts = [1] * len(shape)
    while prod(counts) * prod(sides) < _MOST_PIXELS:
        room = [n // side / count for n, side, count in zip(shape, sides, counts, strict=True)]
        if max(room) <= 1:
            break
        counts[room.index(max(room))] += 1
    starts = [
        [(2 * k + 1) * length // (2 * count) - side // 2 for k in range(count)]
        for length, side, count in zip(shape, sides, counts, strict=True)
    ]
    return list(regions_at(starts, sides))


def in_memory(block: Any) -> Any:
    """A Dask array computed; anything else as it is."""
    return block.compute() if hasattr(block, "compute") else block
