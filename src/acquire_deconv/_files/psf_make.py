"""Make a PSF to keep, with one channel for each of an image's: from a model, or from beads."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acquire_deconv import io, psf
from acquire_deconv._files.psf_models import ResolvedPsf
from acquire_deconv._files.psf_options import PsfOptions, spacing_with_unit


def stand_in(model: str, options: PsfOptions) -> io.Image:
    """Return an image without metadata that has the axes and channels the user's words imply."""
    counts = (len(options.spacing or ()), len(options.psf_shape or ()), model.count(",") + 1)
    axes = "ZYX" if 3 in counts else "YX"
    channels = max(1, *map(len, (options.wavelength, options.excitation, options.pinhole)))
    # Larger than any PSF, and without pixels of its own.
    return io.Image(np.broadcast_to(0, (channels,) + (2**16,) * len(axes)), "C" + axes)


def as_image(psfs: Sequence[ResolvedPsf], like: io.Image, options: PsfOptions) -> io.Image:
    """Stack the channels about their common centre, with the voxel size of ``like``."""
    shape = np.max([one.array.shape for one in psfs], axis=0)
    data = np.zeros((len(psfs), *shape), np.float32)
    for channel, one in zip(data, psfs, strict=True):
        start = shape // 2 - np.array(one.array.shape) // 2
        channel[tuple(map(slice, start, start + one.array.shape))] = one.array
    axes = like.spatial_axes[-len(shape) :]
    image = calibrated(data[0], axes, like, options)
    if len(psfs) == 1:
        return image
    return replace(image, data=data, axes="C" + axes, channel_names=like.channel_names)


def calibrated(data: np.ndarray, axes: str, like: io.Image, options: PsfOptions) -> io.Image:
    """Give an array the voxel size of ``like``, or that of ``--spacing``."""
    steps, unit = spacing_with_unit(like, options)
    if not steps.keys() & set(axes):
        return io.Image(data, axes)
    return io.Image(data, axes, tuple(steps.get(axis) for axis in axes), unit)


def describe_width(one: ResolvedPsf, saved: io.Image) -> str:
    """Say the FWHM along each axis, in pixels and in the unit of the voxel size."""
    axes = saved.spatial_axes
    steps = saved.spacing or (None,) * len(axes)
    parts = []
    for axis, width, step in zip(axes, psf.fwhm(one.array), steps, strict=True):
        if np.isnan(width):
            parts.append(f"{axis} not within the array")
        elif step is None:
            parts.append(f"{axis} {width:.2f} px")
        else:
            parts.append(f"{axis} {width * step:.3g} {saved.unit} ({width:.2f} px)")
    return "FWHM " + ", ".join(parts)
