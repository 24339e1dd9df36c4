"""What the user says of the optics and the PSF, and how it overrules what a file records."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from acquire_deconv._errors import InputError

if TYPE_CHECKING:
    from acquire_deconv.io import Image

PerChannel = tuple[float | None, ...]


@dataclass(frozen=True, kw_only=True)
class PsfOptions:
    """One field for each optics flag; ``None`` or empty where the flag was not given.

    A per-channel field has one value for all channels, or one for each.
    """

    spacing: tuple[float, ...] | None = None
    na: float | None = None
    wavelength: PerChannel = ()
    excitation: PerChannel = ()
    pinhole: PerChannel = ()
    immersion_index: float | None = None
    sample_index: float | None = None
    depth: float | None = None
    psf_spacing: tuple[float, ...] | None = None
    psf_shape: tuple[int, ...] | None = None
    # For the search for beads or stars; the run gives them.
    saturation: float | None = None
    memory: int | None = None


def channel_count(image: Image) -> int:
    """Return how many channels, or else colour samples, the image has."""
    return image.sizes.get("C", image.sizes.get("S", 1))


def checked_channel(image: Image, channel: int) -> int:
    """Return the value of ``--channel``, or refuse one that the image lacks."""
    if not 0 <= channel < channel_count(image):
        raise InputError(f"--channel must be from 0 to {channel_count(image) - 1}, not {channel}")
    return channel


def extended_axes(image: Image) -> str:
    """Return the spatial axes along which the image can be blurred: a lone plane has no Z."""
    axes = image.spatial_axes
    return axes.removeprefix("Z") if len(axes) == 3 and image.sizes["Z"] == 1 else axes


def steps_by_axis(flag: str, values: tuple[float, ...] | None, axes: str) -> dict[str, float]:
    """Give the one to three numbers of a spacing flag to their axes."""
    if values is None:
        return {}
    if not 1 <= len(values) <= 3 or not all(0 < value < math.inf for value in values):
        raise InputError(f"{flag} takes one to three positive numbers: XY, or Y,X, or Z,Y,X")
    if len(values) == 2 and len(axes) == 3 and values[0] != values[1]:
        raise InputError(f"two numbers in {flag} are ambiguous for a stack; give Z,Y,X")
    if len(values) == len(axes):
        return dict(zip(axes, values, strict=True))
    named = zip("XYZ", values * 2 if len(values) == 1 else values[::-1], strict=False)
    return {axis: step for axis, step in named if axis in axes}


def voxel_size(image: Image, options: PsfOptions) -> dict[str, float]:
    """Return the known voxel sizes in µm by axis letter: the file's, overruled by ``--spacing``."""
    from acquire_deconv.io._image import MICROMETRE, steps_of

    recorded = steps_of(image) if image.unit == MICROMETRE else {}
    return recorded | steps_by_axis("--spacing", options.spacing, extended_axes(image))


def spacing_with_unit(image: Image, options: PsfOptions) -> tuple[dict[str, float], str | None]:
    """Return `voxel_size` in µm, or where there is none the file's steps in its own unit."""
    from acquire_deconv.io._image import MICROMETRE, steps_of

    lengths = voxel_size(image, options)
    return (lengths, MICROMETRE) if lengths else (steps_of(image), image.unit)


def for_channel(options: PsfOptions, image: Image, channel: int) -> PsfOptions:
    """Return the options of one channel, with the file's values where no flag was given."""
    count = channel_count(image)

    def pick(flag: str, given: PerChannel, recorded: PerChannel) -> PerChannel:
        if len(given) not in (0, 1, count):
            raise InputError(f"{flag} has {len(given)} values for {count} channel(s)")
        candidates = (given if len(given) == 1 else given[channel:], recorded[channel:])
        return next(((values[0],) for values in candidates if values and values[0] is not None), ())

    optics = image.optics
    return replace(
        options,
        na=optics.na if options.na is None else options.na,
        immersion_index=(
            optics.immersion_index if options.immersion_index is None else options.immersion_index
        ),
        wavelength=pick("--wavelength", options.wavelength, optics.emission),
        excitation=pick("--excitation", options.excitation, optics.excitation),
        pinhole=pick("--pinhole", options.pinhole, optics.pinhole),
    )
