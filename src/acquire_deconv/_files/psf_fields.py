"""A PSF that varies over the frame, from a file and in words."""

from pathlib import Path

import numpy as np

from acquire_deconv import io, psf
from acquire_deconv._errors import InputError
from acquire_deconv._field import grids
from acquire_deconv._files.psf_models import ResolvedPsf
from acquire_deconv._files.psf_options import PsfOptions, extended_axes
from acquire_deconv.psf._width import ellipse


def field_from_file(path: Path, name: str, image: io.Image, options: PsfOptions) -> ResolvedPsf:
    """Its positions are the image's pixels, or a detector's if the image's header places it."""
    if options.psf_spacing is not None:
        raise InputError(f"--psf-spacing does not apply to {name}, whose PSF varies with position")
    field = psf.Field.load(path)
    if field.mean.ndim > len(axes := extended_axes(image)):
        raise InputError(f"the PSF {name} is {field.mean.ndim}-D, but the image has only {axes}")
    notes = [describe_variation(field)] if len(field.basis) > 1 else []
    if path.suffix.lower() != ".npz" and any(corner := _corner_on_detector(image)):
        field = field._seen_from(corner)
        notes.append(f"the image begins at (y, x) = {corner} on the detector, as its header says")
    return ResolvedPsf(field.mean, name, tuple(notes), varying=field)


def _corner_on_detector(image: io.Image) -> tuple[int, ...]:
    """JWST counts a subarray's first pixel from 1, and HST gives the shift of its pixels."""
    header = image.header or {}
    return tuple(
        round(
            (grids.number(header, f"SUBSTRT{n}") or 1 - (grids.number(header, f"LTV{n}") or 0)) - 1
        )
        for n in (2, 1)
    )


def describe_variation(field: psf.Field) -> str:
    """How the lateral width varies, as a note."""
    places = field._places(5)
    shapes = np.array([ellipse(field.at(place))[:2] for place in places])
    widths, ratio = np.sqrt(shapes.prod(axis=1)), (shapes[:, 0] / shapes[:, 1]).max()
    least, most = (
        f"{widths[index]:.1f} pixels at {tuple(places[index, -2:].round().astype(int).tolist())}"
        for index in (widths.argmin(), widths.argmax())
    )
    return (
        f"the PSF varies over the frame: its FWHM goes from {least} to {most}, and it is up to "
        f"{ratio:.2f} times as long as wide"
    )
