"""Measure the PSF of one channel of a file of beads or stars."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from acquire_deconv import io, psf
from acquire_deconv._errors import InputError
from acquire_deconv._files.psf_fields import describe_variation
from acquire_deconv._files.psf_models import ResolvedPsf
from acquire_deconv._files.psf_options import PsfOptions, channel_count, extended_axes
from acquire_deconv._files.sources import read_source, source_path
from acquire_deconv._pipeline.budget import local_allowance
from acquire_deconv._pipeline.section import Section
from acquire_deconv._types import Shape
from acquire_deconv.io._guards import require_memory
from acquire_deconv.psf._measure import checked_sizes, measure_within


def measured_psf(beads: io.Image, channel: int, options: PsfOptions, rules: int) -> ResolvedPsf:
    """Measure one channel's PSF, in the first frame, and by this edition of the rules."""
    place = {"C" if "C" in beads.axes else "S": channel}
    place = {axis: place.get(axis, 0) for axis in beads.axes if axis not in extended_axes(beads)}
    pixels = Section(beads.data, beads.axes, extended_axes(beads), place)
    try:
        if rules == 1:
            found = _averaged(pixels, options.psf_shape)
        else:
            image, memory = _Masked.of(pixels, beads.mask), local_allowance(options.memory)
            found = measure_within(image, options.psf_shape, options.saturation, memory)
    except InputError as error:
        if channel_count(beads) == 1:
            raise
        raise InputError(f"channel {channel}: {error}; --channel chooses others") from None
    count = len(found.positions)
    description = f"mean of {count} source{'s' * (count != 1)}"
    if found.rejected:
        causes = ", ".join(f"{number} {cause}" for cause, number in found.rejected.items())
        description += f" (left out: {causes})"
    notes = ["the PSF is measured in the first frame"] * (beads.sizes.get("T", 1) > 1)
    notes += [describe_variation(found.field)] if found.field else []
    return ResolvedPsf(found.psf, description, tuple(notes), varying=found.field)


def _averaged(pixels: Section, shape: Shape | None) -> psf.Measurement:
    from acquire_deconv.psf._stars.average import plain_average
    from acquire_deconv.psf._stars.patches import BYTES_A_PIXEL

    require_memory((BYTES_A_PIXEL, *pixels.shape), np.uint8)
    values, positions, rejected = plain_average(pixels[...], checked_sizes(pixels.shape, shape))
    return psf.Measurement(values, psf.fwhm(values), positions, rejected)


@dataclass(frozen=True)
class _Masked:
    """Read a box at a time, as a masked array."""

    pixels: Section
    mask: Section

    @classmethod
    def of(cls, pixels: Section, mask: Any) -> Any:
        return pixels if mask is None else cls(pixels, replace(pixels, array=mask))

    @property
    def shape(self) -> Shape:
        return self.pixels.shape

    def __getitem__(self, box: Any) -> Any:
        return np.ma.masked_array(self.pixels[box], self.mask[box] != 0)


def measured_once(text: str, channel: int, options: PsfOptions, rules: int) -> ResolvedPsf:
    """`measured_psf` of a file, which the images of a batch share until it changes."""
    path = source_path(text).resolve()
    return _remembered(text, channel, options, rules, (str(path), path.stat().st_mtime_ns))


@lru_cache(maxsize=8)
def _remembered(
    text: str, channel: int, options: PsfOptions, rules: int, _identity: tuple[str, int]
) -> ResolvedPsf:
    return measured_psf(read_source(text, lazy=True), channel, options, rules)
