"""Find the image that the sources share.

In each round all sources are fitted with one template and subtracted, and what is left about the
best of them improves the template, much as DAOPHOT's users do by hand.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array
from acquire_deconv.psf._stars.patches import parts_with_sources
from acquire_deconv.psf._stars.photometry import Patch, Source
from acquire_deconv.psf._stars.sources import none_usable
from acquire_deconv.psf._stars.stacking import MOST_STACKED, improved
from acquire_deconv.psf._stars.template import REACH, Template
from acquire_deconv.psf._stars.variation import Trend, find_trend

_ROUNDS = {2: 5, 3: 7}  # by the number of axes; a bead's haze takes longer to settle
_HAZE_REACH, _HAZE_DEPTH = 30, 10  # FWHM; a bead's haze is followed well past the PSF's box
_VAGUEST_SHAPE = 0.15  # a source that knows its width no better is too faint to help
_WORST_MISFIT = 4  # times the usual; a cosmic ray or a companion lies on such a source


@dataclass(frozen=True, eq=False)
class SharedImage:
    """``doubt`` is the standard error of the template's light, as a share of it."""

    template: Template
    doubt: float
    trend: Trend
    sources: list[Source]
    rejected: Counter[str]


def shared_image(
    image: Any, saturation: float | None, memory: int | None, depth: int
) -> SharedImage:
    """Within so many bytes, and for a PSF of at least ``depth`` planes."""
    patches, side = _patches(image, saturation, memory), max(image.shape[-2:])
    rejected = sum((patch.rejected for patch in patches), Counter[str]())
    sources = [source for patch in patches for source in patch.sources]
    candidates = [source for source in sources if source.is_candidate]
    if not candidates:
        raise none_usable(rejected)
    width = np.median([source.patch.width for source in candidates], axis=0)
    planes = min(patches[0].values.shape[2] - 1, max(round(_HAZE_DEPTH * width[2]), depth // 2))
    template = Template.first_guess(_HAZE_REACH if planes else REACH, planes, width[2])
    first_shape = np.array([*np.log(width[:2]), 0, 0])
    for source in sources:
        source.shape = first_shape
    gain = 0.01 * float(np.median([source.height for source in candidates]))
    for turn in range(_ROUNDS[len(image.shape)] + 1):
        for source in sources:
            source.fit(template, gain, slack=0.5**turn if turn < 4 else 0)
        clear = [source for source in candidates if source.shape_error < _VAGUEST_SHAPE]
        if not clear:
            raise InputError(
                "the beads or stars are too faint: their shapes are lost in the noise, or among "
                "brighter cosmic rays, which a mask would leave out"
            )
        trend, used = _agreeing(clear, side, first_shape if planes else None)
        for source, shape in zip(sources, trend.at(_places(sources, side)), strict=True):
            source.shape = shape
        gain = max(float(np.median([source.gain for source in used[:MOST_STACKED]])), 0)
        for patch in patches:
            patch.subtract(template)
        if turn:  # the first only places the sources
            template, doubt = improved(template, used, gain)
    rejected["too faint"] += len(candidates) - len(clear)
    rejected["of another width"] += len(clear) - len(used)
    return SharedImage(template, doubt, trend, used, +rejected)


def _patches(image: Any, saturation: float | None, memory: int | None) -> list[Patch]:
    boxes, patches, refusals = parts_with_sources(image, memory), [], []
    for box in boxes:
        origin = np.array([part.start for part in box])
        try:
            patches.append(Patch(image[box], origin, saturation, 1 / len(boxes)))
        except InputError as refusal:
            refusals.append(str(refusal))
    if not patches:
        raise InputError(refusals[0])
    return patches


def _agreeing(sources: list[Source], side: int, held: Array | None) -> tuple[Trend, list[Source]]:
    """The trend of the shapes, and the sources that follow it, best first.

    A stack's usual size is ``held``, or a template that lacks haze would stretch to cover it.
    """
    worst = _WORST_MISFIT * max(float(np.median([source.misfit for source in sources])), 1)
    sources = sorted((s for s in sources if s.misfit <= worst), key=lambda s: s.shape_error)
    shapes = np.array([source.own_shape for source in sources])
    if held is not None:
        drift = np.median(shapes - held, axis=0)
        shapes -= (drift[:2].mean(), drift[:2].mean(), 0, drift[3])
    errors = np.array([source.shape_error for source in sources])
    trend, usual = find_trend(_places(sources, side), shapes, errors)
    return trend, [source for source, follows in zip(sources, usual, strict=True) if follows]


def _places(sources: Sequence[Source], side: int) -> Array:
    return np.array([(each.patch.origin + each.position)[:2] / side for each in sources])
