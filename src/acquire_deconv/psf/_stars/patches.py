"""Choose the parts of a large image that are searched for sources."""

from collections.abc import Iterator
from itertools import product
from math import isqrt, prod
from typing import Any

import numpy as np
from scipy import ndimage

from acquire_deconv._types import Array, Shape
from acquire_deconv.psf._stars.sources import SIGNIFICANCE, robust_deviation

BYTES_A_PIXEL = 64  # at most, while a part is searched
_MOST_PIXELS = 2**22  # searched in all; so many hold more sources than are ever used
_LEAST_PIXELS = 2**19
_MOST_PLANES = 128
_LEAST_SIDE = 160  # of a part, or the wings of few sources lie within it
_MOST_SCANNED = 4  # times the side of a part


def parts_with_sources(image: Any, memory: int | None) -> list[tuple[slice, ...]]:
    """The whole image if ``memory`` bytes suffice for it, or else boxes that are spread over it.

    The frame is cut into up to 4 x 4 cells, and each box lies where its cell is richest in peaks.
    """
    pixels = _MOST_PIXELS if memory is None else memory // BYTES_A_PIXEL
    pixels = min(max(pixels, _LEAST_PIXELS), _MOST_PIXELS)
    if prod(image.shape) <= pixels:
        return [tuple(slice(0, length) for length in image.shape)]
    depth = [min(length, _MOST_PLANES) for length in image.shape[:-2]]
    area, (rows, columns) = pixels // prod(depth), image.shape[-2:]
    across = min(max(isqrt(area) // _LEAST_SIDE, 1), 4)
    counts = [min(across, max(length // _LEAST_SIDE, 1)) for length in (rows, columns)]
    side = isqrt(area // prod(counts))
    cells = product(*map(_cells, (rows, columns), counts, (_MOST_SCANNED * side,) * 2))
    return [_richest(image, cell, (*depth, side, side)) for cell in cells]


def _cells(length: int, count: int, most: int) -> Iterator[slice]:
    size = min(length // count, most)
    starts = np.linspace(0, length - size, count) if count > 1 else [(length - size) // 2]
    return (slice(int(start), int(start) + size) for start in starts)


def _richest(image: Any, cell: tuple[slice, ...], size: Shape) -> tuple[slice, ...]:
    brightest, heights = _projection(image, cell)
    smooth = ndimage.gaussian_filter(ndimage.median_filter(brightest, 2), 1)
    relief = smooth - ndimage.uniform_filter(smooth, 15)
    peaks = relief == ndimage.maximum_filter(relief, 9)
    worth = peaks * np.log(
        np.maximum(relief / (SIGNIFICANCE * robust_deviation(relief) + 1e-30), 1)
    )
    # Smoothed twice, so that a lone source comes to lie in the middle of the box.
    richness = worth
    for _ in range(2):
        richness = ndimage.uniform_filter(richness, size[-1] // 2, mode="constant")
    middle = np.unravel_index(richness.argmax(), richness.shape)
    lateral = tuple(map(_about, middle, size[-2:], worth.shape))
    box = tuple(
        slice(c.start + p.start, c.start + p.stop) for c, p in zip(cell, lateral, strict=True)
    )
    if len(size) == 2:
        return box
    focus = np.bincount(heights[lateral].ravel(), worth[lateral].ravel()).argmax()
    return (_about(focus, size[0], image.shape[0]), *box)


def _projection(image: Any, cell: tuple[slice, ...]) -> tuple[Array, Array]:
    """The maximum along z and the plane that holds it, read a plane at a time."""
    shape = [part.stop - part.start for part in cell]
    brightest, heights = np.full(shape, -np.inf, np.float32), np.zeros(shape, np.int32)
    for index in np.ndindex(image.shape[:-2]):
        plane = np.ma.masked_invalid(np.ma.asarray(image[(*index, *cell)], np.float32))
        brighter = (plane > brightest).filled(False)
        brightest[brighter], heights[brighter] = plane.data[brighter], sum(index)
    known = np.isfinite(brightest)
    brightest[~known] = np.median(brightest[known]) if known.any() else 0
    return brightest, heights


def _about(middle: Any, size: int, length: int) -> slice:
    start = max(min(int(middle) - size // 2, length - size), 0)
    return slice(start, min(start + size, length))
