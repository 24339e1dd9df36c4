"""The patches of an image on which cross-validation makes its choice."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import box_mean
from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._detector.survey import regions_at
from acquire_deconv._estimate.cross_validation import CrossValidation
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._types import Region, Shape


def sampled_validation(
    model: ForwardModel, blocks: Sequence[Readout], seed: int, masks_hot_pixels: bool
) -> CrossValidation:
    """On a small image whole; of a larger one, on patches that stand for its structure."""
    if len(blocks) > 1 or blocks[0].values.size > _tuned.WHOLE_UP_TO:
        blocks, model = _representatives(blocks), replace(model, boundary="open")
    # The light further out is a smooth haze, which says nothing about weights.
    core = model.psf.core(_tuned.PSF_REACH[model.psf.values.ndim], _tuned.LEAST_CORE)
    model = replace(model, psf=core).padded(blocks[0].values.shape)
    counts = (model.counts(seen, Defects(), masks_hot_pixels) for seen in blocks)
    patches = [model.data_term(each) for each in counts if each.bad is None or not each.bad.all()]
    return CrossValidation(patches, model.levels.photon, model.levels.correlation_lengths, seed)


def _representatives(blocks: Sequence[Readout]) -> list[Readout]:
    """Patches at even steps through the image's total contrast, so empty ones are passed over."""
    patches = [block.part(region) for block in blocks for region in _regions(block.values.shape)]
    contrasts = np.array([_contrast(patch) for patch in patches])
    order = np.argsort(-contrasts, kind="stable")
    running = np.cumsum(contrasts[order])
    count = min(_tuned.PATCHES[blocks[0].values.ndim], len(patches))
    ranks = running.searchsorted((np.arange(count) + 0.5) / count * running[-1])
    ranks = np.maximum.accumulate(ranks - np.arange(count)).clip(0, len(patches) - count)
    return [patches[index] for index in order[ranks + np.arange(count)]]


def _regions(shape: Shape) -> list[Region]:
    sides = [min(side, n) for side, n in zip(_tuned.PATCH_SIDES[len(shape)], shape, strict=True)]
    # A thin image gets its pixels along the other axes.
    growth = (prod(_tuned.PATCH_SIDES[len(shape)]) / prod(sides)) ** (1 / max(len(shape) - 1, 1))
    sides = [min(int(side * growth), n) for side, n in zip(sides, shape, strict=True)]
    starts = [
        np.linspace(0, n - side, max(round(n / side), 1) + (side < n < 1.5 * side), dtype=int)
        for side, n in zip(sides, shape, strict=True)
    ]
    return list(regions_at(starts, sides))


def _contrast(patch: Readout) -> float:
    """The variance of the local means, without their noise and the brightest few."""
    good = patch.good()
    if not good.any():
        return 0.0
    values = np.where(good, patch.values, np.median(patch.values[good])).astype(np.float64)
    means = box_mean(values, [3] * values.ndim)
    means = np.minimum(means, np.quantile(means, 0.998))
    means -= means.mean()
    return max(float(np.mean(means * np.roll(means, 3, axis=-1))), 1e-3 * float(means.var()))
