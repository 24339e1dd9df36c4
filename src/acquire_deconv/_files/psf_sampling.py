"""Bring a PSF from a file to the image's voxel size."""

from dataclasses import replace

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._field import grids
from acquire_deconv._files.psf_models import Array, ResolvedPsf
from acquire_deconv._files.psf_options import (
    PsfOptions,
    extended_axes,
    spacing_with_unit,
    steps_by_axis,
)
from acquire_deconv._forward.psf_peaks import conventional_offsets
from acquire_deconv.io._image import steps_of
from acquire_deconv.psf._resample import resample_about

_SAME_SPACING = 0.01  # voxel sizes closer than this differ by rounding
_SAME_DETECTOR = 0.03  # a model's pixel scale is the detector's mean, and a WCS has the local one
_MAX_SPACING_RATIO = 20  # beyond this, one of the calibrations is surely wrong
_SCALE_CARDS = "PIXELSCL", "PIXSCALE"  # in arcseconds: STPSF's, and Tiny Tim's


def at_image_spacing(
    found: ResolvedPsf,
    name: str,
    source: io.Image,
    image: io.Image,
    options: PsfOptions,
    rules: int,
) -> ResolvedPsf:
    """By the first `rules`, a header's cards say nothing, and the centre is ``shape // 2``."""
    axes = extended_axes(image)[-found.array.ndim :]
    wanted, unit = spacing_with_unit(image, options)
    have = steps_of(source) if source.unit == unit else {}
    have |= steps_by_axis("--psf-spacing", options.psf_spacing, axes)
    if options.psf_spacing is not None and not wanted:
        raise InputError("--psf-spacing needs the image's voxel size too; give --spacing")
    known = [axis for axis in axes if axis in have and axis in wanted]
    if not known and rules > 1 and source.header is not None and axes == "YX":
        return _by_header(found, name, source, wanted if unit == "arcsec" else {})
    ratios = [wanted[axis] / have[axis] if axis in known else 1.0 for axis in axes]
    ratios = [1.0 if abs(ratio - 1) <= _SAME_SPACING else ratio for ratio in ratios]
    if all(ratio == 1 for ratio in ratios):
        return found
    old, new = (" × ".join(f"{steps[axis]:.4g}" for axis in known) for steps in (have, wanted))
    if max(*ratios, 1 / min(ratios)) > _MAX_SPACING_RATIO:
        raise InputError(
            f"the PSF {name} has voxels of {old} {unit} and the image of {new} {unit}; "
            "correct the wrong one with --psf-spacing or --spacing"
        )
    array = _off_the_corner(found.array)
    centre = _centre(array) if rules > 1 else [length // 2 for length in array.shape]
    return ResolvedPsf(
        resample_about(array, ratios, centre),
        f"{found.description}, resampled from {old} to {new} {unit}",
        (*found.notes, f"the PSF {name} is resampled from voxels of {old} to {new} {unit}"),
        resampled=True,
    )


def _by_header(
    found: ResolvedPsf, name: str, source: io.Image, arcseconds: dict[str, float]
) -> ResolvedPsf:
    """A model's pixel scale beside the image's says most, as that may be drizzled."""
    try:
        factor = grids.oversampling(source.header)
    except InputError as error:
        raise InputError(f"the PSF {name} is unusable: {error}") from None
    ratios = [factor, factor]
    scale = next(filter(None, (grids.number(source.header, key) for key in _SCALE_CARDS)), None)
    if scale and {"Y", "X"} <= arcseconds.keys():
        by_scale = [arcseconds[axis] / scale for axis in "YX"]
        if not all(
            1 / _MAX_SPACING_RATIO < each < _MAX_SPACING_RATIO * factor for each in by_scale
        ):
            raise InputError(
                f"the header of the PSF {name} gives pixels of {scale:g} arcsec, and the image has "
                f"{arcseconds['X']:.4g}; give the right sizes with --psf-spacing and --spacing"
            )
        if any(abs(each / factor - 1) > _SAME_DETECTOR for each in by_scale):
            ratios = by_scale
    if ratios == [1, 1]:
        return found
    array = _off_the_corner(found.array)
    # An effective PSF, which holds the pixel's width already, sums to 1 at every phase.
    is_effective = factor >= 2 and 0.7 < array.sum() / factor**2 < 1.3 and array.max() < 1
    array = (grids.sampled if is_effective else resample_about)(array, ratios, _centre(array))
    done = f"{'sampled' if is_effective else 'binned'} at {ratios[1]:.4g} of its pixels to one"
    note = f"the PSF {name} is {done} of the image's, as its header says"
    return replace(
        found,
        array=array,
        description=f"{found.description}, {done}",
        notes=(*found.notes, note),
        resampled=True,
    )


def _off_the_corner(array: Array) -> Array:
    """A PSF that is centred on the corner would be blurred by resampling."""
    return np.fft.fftshift(array) if array.argmax() == 0 else array


def _centre(array: Array) -> list[float]:
    return list(np.array(array.shape) // 2 + conventional_offsets(np.maximum(array, 0)))
