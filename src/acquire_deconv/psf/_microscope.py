"""Widefield and confocal PSFs, from the optics."""

import warnings
from collections.abc import Sequence
from typing import overload

import numpy as np

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._field.field import Field
from acquire_deconv._types import Shape
from acquire_deconv.psf._depth import at_depth, depths_of, is_mismatched, psf_by_depth
from acquire_deconv.psf._grid import Array, choose_shape, per_axis
from acquire_deconv.psf._instruments import Confocal, Instrument, Voxel, Widefield
from acquire_deconv.psf._optics import Microscope

Spacing = float | Sequence[float]
Sizes = Sequence[int] | None

# A voxel in widths of the PSF. Binned cameras on low-power objectives reach 4.
_COARSEST, _FINEST = 5, 1 / 40


@overload
def widefield(microscope: Microscope, spacing: Spacing, *, shape: Sizes = None) -> Array: ...
@overload
def widefield(
    microscope: Microscope, spacing: Spacing, *, shape: Sizes = None, stack: Sizes
) -> Array | Field: ...
def widefield(
    microscope: Microscope, spacing: Spacing, *, shape: Sizes = None, stack: Sizes = None
) -> Array | Field:
    """Make the PSF of a widefield fluorescence microscope, integrated over the camera's pixel.

    Parameters
    ----------
    microscope : Microscope
    spacing : float or sequence of float
        Voxel size in µm: ``(z, y, x)`` for a stack, ``(y, x)`` or one number for the plane of
        best focus. The z step is the travel of the stage, and z increases into the specimen.
    shape : sequence of int, optional
        By default what ``stack`` needs. Without that, six axial FWHM either side of the focus,
        and wide enough for the cone of light.
    stack : sequence of int, optional
        The shape of the stack to restore. Give it: a source's light reaches every plane, so the
        PSF must be twice as deep as the stack.

    Returns
    -------
    ndarray or Field
        With the best focus at index ``shape // 2``, and sum 1. For a ``stack`` whose refractive
        index is not the immersion medium's, a `Field` that gives each depth its own PSF.

    Examples
    --------
    >>> oil = Microscope(na=1.4, wavelength=520, immersion_index=1.515)
    >>> widefield(oil, (0.2, 0.1, 0.1), stack=(24, 256, 256)).shape
    (63, 129, 129)
    """
    return checked_psf(Widefield(microscope, voxel_of(spacing)), shape, stack)


@overload
def confocal(microscope: Microscope, spacing: Spacing, *, shape: Sizes = None) -> Array: ...
@overload
def confocal(
    microscope: Microscope, spacing: Spacing, *, shape: Sizes = None, stack: Sizes
) -> Array | Field: ...
def confocal(
    microscope: Microscope, spacing: Spacing, *, shape: Sizes = None, stack: Sizes = None
) -> Array | Field:
    """Make the PSF of a point-scanning confocal microscope, integrated over the pixel.

    It is the laser's focus times the share of the emitted light that passes the pinhole.

    Parameters
    ----------
    microscope : Microscope
        With ``excitation`` and ``pinhole`` set.
    spacing : float or sequence of float
        Voxel size in µm, as for `widefield`.
    shape : sequence of int, optional
        By default four widefield axial FWHM either side of the focus, more for a wide pinhole.
    stack : sequence of int, optional
        The shape of the stack to restore.

    Returns
    -------
    ndarray or Field
        As for `widefield`.
    """
    return checked_psf(Confocal(microscope, voxel_of(spacing)), shape, stack)


def voxel_of(spacing: Spacing) -> Voxel:
    """The checked voxel size."""
    voxel = per_axis("spacing", spacing, None)
    if len(voxel) == 1:
        raise InputError("spacing must be (y, x) or (z, y, x), in µm")
    return voxel


def psf_for(instrument: Instrument, shape: Sizes, stack: Shape | None) -> Array | Field:
    """In a box of this ``shape``, or in the one that suits the stack."""
    sizes = None if shape is None else choose_shape(shape, instrument.voxel)
    if stack is None or not is_mismatched(instrument):
        return instrument.psf(sizes or instrument.box(stack))
    depths = depths_of(instrument, stack[0])
    return psf_by_depth(instrument, depths, sizes or at_depth(instrument, depths[-1]).box(stack))


@overload
def checked_psf(instrument: Instrument, shape: Sizes, stack: None) -> Array: ...
@overload
def checked_psf(instrument: Instrument, shape: Sizes, stack: Sizes) -> Array | Field: ...
def checked_psf(instrument: Instrument, shape: Sizes, stack: Sizes) -> Array | Field:
    """As `psf_for`, from a user's arguments, with a warning if the voxel is unlikely."""
    axes = len(instrument.voxel)
    if stack is not None and not (np.shape(stack) == (axes,) and min(stack) >= 1):
        raise InputError(f"stack must be the shape of an image with {axes} axes, not {stack!r}")
    psf = psf_for(instrument, shape, None if stack is None else tuple(map(int, stack)))
    if doubt := doubt_of_voxel(instrument):
        warnings.warn(doubt, RestorationWarning, stacklevel=3)
    return psf


def doubt_of_voxel(instrument: Instrument) -> str | None:
    """What is unlikely in the voxel size, for these optics, and the slip that would explain it."""
    voxel, beam = instrument.voxel, instrument.emission
    pixel = max(voxel[-2:])
    if len(voxel) == 3 and voxel[0] == voxel[1] < 0.9 * voxel[2]:
        listed = ", ".join(f"{step:g}" for step in voxel)
        return f"the spacing {listed} looks like X, Y, Z, but it is read as Z, Y, X"
    if (ratio := pixel / beam.lateral_fwhm) > _COARSEST:
        return (
            f"a pixel of {pixel:g} µm is {ratio:.0f} times the PSF's width, so there is no blur to "
            "undo; if that is the camera's pixel, divide it by the magnification"
        )
    if ratio < _FINEST:
        return f"the PSF is {1 / ratio:.0f} pixels wide; check that the spacing is in µm"
    if len(voxel) == 3 and (ratio := voxel[0] / beam.axial_fwhm) > 4 * _COARSEST:
        return f"a Z step of {voxel[0]:g} µm is {ratio:.0f} times the PSF's depth; is it in µm?"
    return None
