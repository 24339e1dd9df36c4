"""The patches of an image on which cross-validation makes its choice."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from math import prod

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import box_mean
from acquire_deconv._detector.noise import Blocks
from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._detector.survey import regions_at
from acquire_deconv._estimate.cross_validation import CrossValidation
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._types import Array, Region, Shape


def sampled_validation(
    model: ForwardModel, blocks: Sequence[Readout], seed: int, masks_hot_pixels: bool
) -> CrossValidation:
    """On a small image whole; of a larger one, on patches that stand for its structure."""
    model, patches = for_search(model, blocks), []
    for index, region in patch_regions([(block.values, block.good()) for block in blocks]):
        seen = blocks[index].part(region)
        counts = model.padded(seen.values.shape).counts(seen, Defects(), masks_hot_pixels)
        if counts.bad is None or not counts.bad.all():
            patches.append(model.data_term(counts))
    return CrossValidation(patches, model.levels.photon, model.levels.correlation_lengths, seed)


def for_search(model: ForwardModel, blocks: Sequence[Readout]) -> ForwardModel:
    """With the PSF's core: the light further out is a haze, which says nothing about weights."""
    core = model.psf.core(_tuned.PSF_REACH[model.psf.values.ndim], _tuned.LEAST_CORE)
    is_whole = len(blocks) == 1 and blocks[0].values.size <= _tuned.WHOLE_UP_TO
    return replace(model, psf=core, boundary=model.boundary if is_whole else "open")


def patch_regions(blocks: Blocks) -> list[tuple[int, Region]]:
    """Each with the number of its block.

    They lie at even steps through the image's total contrast, so empty ones are passed over.
    """
    shape = blocks[0][0].shape
    if len(blocks) == 1 and prod(shape) <= _tuned.WHOLE_UP_TO:
        return [(0, tuple(slice(0, length) for length in shape))]
    places = [
        (index, region)
        for index, (values, good) in enumerate(blocks)
        for region in _regions(values.shape, _tuned.PATCH_SIDES[len(shape)])
        if good[region].any()
    ]
    contrasts = np.array([_contrast(*(each[at] for each in blocks[index])) for index, at in places])
    order = np.argsort(-contrasts, kind="stable")
    running = np.cumsum(contrasts[order])
    count = min(_tuned.PATCHES[len(shape)], len(places))
    ranks = running.searchsorted((np.arange(count) + 0.5) / count * running[-1])
    ranks = np.maximum.accumulate(ranks - np.arange(count)).clip(0, len(places) - count)
    return [places[index] for index in order[ranks + np.arange(count)]]


def busiest_patches(blocks: Sequence[Readout], sides: Shape) -> list[Readout]:
    """Of a few dozen patches, that with most contrast, and the next that is busy and not near."""
    places = [(block, region) for block in blocks for region in _regions(block.values.shape, sides)]
    some = np.unique(np.linspace(0, len(places) - 1, 32).astype(int))
    patches = [block.part(region) for block, region in (places[index] for index in some)]
    ranked = ((_contrast(p.values, p.good()), p) for p in patches if p.good().any())
    found = sorted(ranked, key=lambda pair: -pair[0]) or [(0.0, patches[0])]
    most, first = found[0]
    busy = (patch for contrast, patch in found if contrast > 0.002 * most)
    apart = (p for p in busy if np.max(np.abs(np.subtract(p.origin, first.origin)) / sides) > 1.2)
    return [first, *islice(apart, 1)]


def _regions(shape: Shape, usual: Shape) -> list[Region]:
    sides = [min(side, n) for side, n in zip(usual, shape, strict=True)]
    # A thin image gets its pixels along the other axes.
    growth = (prod(usual) / prod(sides)) ** (1 / max(len(shape) - 1, 1))
    sides = [min(int(side * growth), n) for side, n in zip(sides, shape, strict=True)]
    starts = [
        np.linspace(0, n - side, max(round(n / side), 1) + (side < n < 1.5 * side), dtype=int)
        for side, n in zip(sides, shape, strict=True)
    ]
    return list(regions_at(starts, sides))


def _contrast(values: Array, good: Array) -> float:
    """The variance of the local means, without their noise and the brightest few."""
    values = np.where(good, values, np.median(values[good])).astype(np.float64)
    means = box_mean(values, [3] * values.ndim)
    means = np.minimum(means, np.quantile(means, 0.998))
    means -= means.mean()
    return max(float(np.mean(means * np.roll(means, 3, axis=-1))), 1e-3 * float(means.var()))
