"""Choose the patches on which the automatic choice is made."""

from collections import Counter
from collections.abc import Sequence
from math import prod

import numpy as np

from acquire_deconv._restore.counts import Counts, counts_of
from acquire_deconv._restore.levels import Levels
from acquire_deconv._restore.observation import Observation
from acquire_deconv._restore.psf_input import Psf
from acquire_deconv._restore.request import Region
from acquire_deconv._restore.settings import Settings
from acquire_deconv._restore.survey import regions_at
from acquire_deconv._tuning.local import box_mean
from acquire_deconv._tuning.sieve import roomy_blur
from acquire_deconv._types import Shape
from acquire_deconv.model._convolution import Convolution
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._problem import grid_of, scaled_likelihood
from acquire_deconv.model._regularizers import build_penalty

_WHOLE_UP_TO = 150_000
_PATCHES = {1: 2, 2: 4, 3: 2}
_PATCH_SIDES = {1: (1 << 15,), 2: (192, 192), 3: (32, 48, 48)}
_PSF_REACH = {1: 1 << 13, 2: 48, 3: 16}
_LEAST_CORE = 0.3  # of the light


def unpenalized(
    counts: Counts, operator: Convolution, levels: Levels, settings: Settings
) -> Objective:
    """The likelihood alone, in units of the whole image's brightness, so that all blocks agree."""
    likelihood, _ = scaled_likelihood(
        operator, counts.values, counts.background, counts.exposure, counts.bad, levels.brightness
    )
    penalty = build_penalty("tv", grid_of(operator, settings.spacing), 0.0, 0.0)
    objective = Objective(operator, likelihood, penalty)
    objective.brightness = 1.0
    return objective


def sample_patches(
    blocks: Sequence[Observation], psf: Psf, levels: Levels, settings: Settings
) -> list[Objective]:
    """A small image whole; of a larger one, patches that stand for its structure."""
    whole = len(blocks) == 1 and blocks[0].values.size <= _WHOLE_UP_TO
    patches, psf = blocks if whole else _representatives(blocks), _cropped(psf)
    problems = []
    for seen in patches:
        boundary = settings.boundary if whole else "open"
        operator = roomy_blur(
            psf.values, seen.values.shape, boundary, psf.center, seen.values.dtype
        )
        counts = counts_of(seen, operator, levels, settings._is_blend, Counter())
        if counts.bad is None or not counts.bad.all():
            problems.append(unpenalized(counts, operator, levels, settings))
    return problems


def _representatives(blocks: Sequence[Observation]) -> list[Observation]:
    """Patches at even steps through the image's total contrast, so empty ones are passed over."""
    patches = [block.part(region) for block in blocks for region in _regions(block.values.shape)]
    contrasts = np.array([_contrast(patch) for patch in patches])
    order = np.argsort(-contrasts, kind="stable")
    running = np.cumsum(contrasts[order])
    count = min(_PATCHES[blocks[0].values.ndim], len(patches))
    ranks = running.searchsorted((np.arange(count) + 0.5) / count * running[-1])
    ranks = np.maximum.accumulate(ranks - np.arange(count)).clip(0, len(patches) - count)
    return [patches[index] for index in order[ranks + np.arange(count)]]


def _regions(shape: Shape) -> list[Region]:
    sides = [min(side, n) for side, n in zip(_PATCH_SIDES[len(shape)], shape, strict=True)]
    # A thin image gets its pixels along the other axes.
    growth = (prod(_PATCH_SIDES[len(shape)]) / prod(sides)) ** (1 / max(len(shape) - 1, 1))
    sides = [min(int(side * growth), n) for side, n in zip(sides, shape, strict=True)]
    starts = [
        np.linspace(0, n - side, max(round(n / side), 1) + (side < n < 1.5 * side), dtype=int)
        for side, n in zip(sides, shape, strict=True)
    ]
    return list(regions_at(starts, sides))


def _contrast(patch: Observation) -> float:
    """The variance of the local means, without their noise and the brightest few."""
    good = patch.good()
    if not good.any():
        return 0.0
    values = np.where(good, patch.values, np.median(patch.values[good])).astype(np.float64)
    means = box_mean(values, [3] * values.ndim)
    means = np.minimum(means, np.quantile(means, 0.998))
    means -= means.mean()
    return max(float(np.mean(means * np.roll(means, 3, axis=-1))), 1e-3 * float(means.var()))


def _cropped(psf: Psf) -> Psf:
    """The core alone. The light further out is a smooth haze, which says nothing about weights."""
    reach = _PSF_REACH[psf.values.ndim]
    while True:
        box = tuple(slice(max(index - reach, 0), index + reach + 1) for index in psf.center)
        core = psf.values[box]
        if core.max() == psf.values.max() and core.sum() >= _LEAST_CORE:
            return Psf(core, tuple(min(index, reach) for index in psf.center))
        reach += reach // 2
