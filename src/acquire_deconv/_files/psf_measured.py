"""Measure the PSF of one channel of a file of beads or stars."""

from functools import lru_cache

import numpy as np

from acquire_deconv import io, psf
from acquire_deconv._errors import InputError
from acquire_deconv._files.psf_models import ResolvedPsf
from acquire_deconv._files.psf_options import channel_count, extended_axes
from acquire_deconv._files.sources import read_source, source_path, spatial_array
from acquire_deconv.io._guards import require_memory

# How many float64 copies of the image `psf.measure` holds at once.
_WORKING_COPIES = 8


def measured_psf(
    beads: io.Image, channel: int, shape: tuple[int, ...] | None, saturation: float | None = None
) -> ResolvedPsf:
    """Measure one channel's PSF, in the first frame."""
    lengths = tuple(beads.sizes[letter] for letter in extended_axes(beads))
    try:
        require_memory((_WORKING_COPIES, *lengths), np.float64)
    except InputError:
        raise InputError(
            f"an image of shape {lengths} is too large to search for beads or stars in the free "
            "memory; cut out a part that holds some"
        ) from None
    try:
        found = psf.measure(spatial_array(beads, channel), shape=shape, saturation=saturation)
    except InputError as error:
        if channel_count(beads) == 1:
            raise
        raise InputError(f"channel {channel}: {error}; --channel chooses others") from None
    count = len(found.positions)
    description = f"mean of {count} source{'s' * (count != 1)}"
    if found.rejected:
        causes = ", ".join(f"{number} {cause}" for cause, number in found.rejected.items())
        description += f" (left out: {causes})"
    notes = ("the PSF is measured in the first frame",) if beads.sizes.get("T", 1) > 1 else ()
    return ResolvedPsf(found.psf, description, notes)


def measured_once(text: str, channel: int, shape: tuple[int, ...] | None) -> ResolvedPsf:
    """`measured_psf` of a file, which the images of a batch share until it changes."""
    path = source_path(text).resolve()
    return _remembered(text, channel, shape, (str(path), path.stat().st_mtime_ns))


@lru_cache(maxsize=8)
def _remembered(
    text: str, channel: int, shape: tuple[int, ...] | None, _identity: tuple[str, int]
) -> ResolvedPsf:
    return measured_psf(read_source(text, lazy=True), channel, shape)
