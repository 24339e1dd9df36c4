"""Measure a PSF, and how it varies, from the images of beads or stars."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._field.field import Field
from acquire_deconv._types import Shape
from acquire_deconv.psf._grid import Array, choose_shape, normalised, offsets, positive
from acquire_deconv.psf._stars.template import REACH, Template
from acquire_deconv.psf._width import fwhm

if TYPE_CHECKING:
    from acquire_deconv.psf._stars.rounds import SharedImage

_DEPTH = 6  # either side, in axial FWHM, unless a shape asks for more
_LEFT_OUT = 0.002  # of the light along each axis, by the default shape
# About what the sources can tell. It is doubled where it takes more basis PSFs than this, as they
# cost time and memory and gain nothing in benchmarks/stars.
_FIELD_TOLERANCE, _ENOUGH_BASIS_PSFS = 0.03, 6
# A standard error, by the number of axes; with more, fluxes may well be 5% off.
_DOUBTFUL_LIGHT = {2: 0.025, 3: 0.03}


@dataclass(frozen=True, eq=False)
class Measurement:
    """A measured PSF and what went into it.

    Attributes
    ----------
    psf : ndarray
        Nonnegative, centred at index ``shape // 2``, with sum 1.
    fwhm : tuple of float
        Along each axis, in pixels. It includes the size of the beads.
    positions : ndarray
        The centres of the sources used, one row each, in pixels.
    rejected : mapping of str to int
        How many sources were left out, by cause.
    field : Field or None
        The PSF over the frame, if that predicts held-out sources better than ``psf`` does.
    """

    psf: Array
    fwhm: tuple[float, ...]
    positions: Array
    rejected: Mapping[str, int]
    field: Field | None = None


def measure(
    image: ArrayLike, *, shape: Sequence[int] | None = None, saturation: float | None = None
) -> Measurement:
    """Measure the PSF from an image of beads or stars.

    The brightest isolated, unsaturated sources are freed of their neighbours and their sky, and
    fitted together. Where the wings sink into the noise, a Moffat or Airy profile continues
    them. A `RestorationWarning` says when the sources leave the PSF in doubt.

    Parameters
    ----------
    image : array_like
        A 2-D image or a 3-D stack. Masked and non-finite pixels are not used. Of a large one,
        which may be a Zarr or Dask array, parts spread over the frame are read.
    shape : sequence of int, optional
        Of the PSF. By default it holds 99.8% of the light along each axis.
    saturation : float, optional
        The value from which pixels are not believed. By default the image's maximum, if that
        is a detector's full scale or a flat top.

    Returns
    -------
    Measurement
    """
    return measure_within(image, shape, saturation, None)


def measure_within(
    image: Any, shape: Sequence[int] | None, saturation: float | None, memory: int | None
) -> Measurement:
    """`measure` from as many pixels as so many bytes allow."""
    from acquire_deconv.psf._stars.rounds import shared_image  # SciPy is slow to import

    image = image if hasattr(image, "shape") else np.asarray(image)
    frame, sizes = tuple(image.shape), checked_sizes(tuple(image.shape), shape)
    saturation = None if saturation is None else positive("saturation", saturation)
    shared = shared_image(image, saturation, memory, sizes[0] if sizes and len(frame) > 2 else 0)
    template, used = shared.template, shared.sources
    if shared.doubt > _DOUBTFUL_LIGHT[len(frame)]:
        warnings.warn(
            f"the PSF's wings are lost in the noise or the sky about its {len(used)} source(s), so "
            f"fluxes may be {2 * shared.doubt:.0%} off; more, brighter or sparser ones would help",
            RestorationWarning,
            stacklevel=3,
        )
    usual = np.mean([source.shape for source in used], axis=0)
    whole = _drawn(template, usual, _extent(shared, usual, frame))
    sizes = sizes or _holding_the_light(whole)
    centres = [each.patch.origin + each.position + template.centre(each.shape) for each in used]
    return Measurement(
        _drawn(template, usual, sizes),
        fwhm(whole),
        np.roll(centres, 1, axis=1)[:, -len(frame) :],
        dict(shared.rejected),
        _field(shared, sizes, frame) if shared.trend.size else None,
    )


def checked_sizes(frame: Shape, shape: Sequence[int] | None) -> Shape | None:
    """Refuse a frame that cannot hold sources, and a PSF's shape that does not suit it."""
    if len(frame) not in (2, 3) or min(frame) < 3:
        raise InputError(f"beads or stars must be a 2-D image or a 3-D stack, not of shape {frame}")
    return None if shape is None else choose_shape(shape, [0] * len(frame))


def _extent(shared: SharedImage, shape: Array, frame: Shape) -> Shape:
    """The largest box about a source of which the image can tell."""
    lateral = np.minimum(REACH * np.exp(shape[:2]), np.array(frame[-2:]) / 2)
    patch, focus = shared.sources[0].patch, np.median([each.position[2] for each in shared.sources])
    # A stack that shows more of one side than the other gives a PSF that ends early on that side.
    below, above = sorted([focus, patch.values.shape[2] - 1 - focus])
    axial = min(_DEPTH * patch.width[2], max(below, min(above, 2 * patch.width[2])))
    return tuple(2 * round(reach) + 1 for reach in (axial, *lateral))[-len(frame) :]


def _drawn(template: Template, shape: Array, sizes: Shape) -> Array:
    (z, y, x), (dy, dx, dz) = map(offsets, (1, *sizes)[-3:]), template.centre(shape)
    image = np.moveaxis(template.image(shape, (y + dy, x + dx, z + dz)), -1, 0).reshape(sizes)
    return normalised(np.maximum(image, 0, dtype=np.float64))


def _holding_the_light(psf: Array) -> Shape:
    distances = np.abs(np.argwhere(psf) - np.array(psf.shape) // 2)
    light = psf[psf > 0]
    reach = np.quantile(distances, 1 - _LEFT_OUT, axis=0, weights=light, method="inverted_cdf")
    return tuple(np.minimum(2 * reach + 3, psf.shape).tolist())


def _field(shared: SharedImage, sizes: Shape, frame: Shape) -> Field:
    count = int(np.clip(np.sqrt(2**21 / np.prod(sizes)), 3, 13))  # fewer nodes for a large PSF
    nodes = np.argwhere(np.ones((count, count))) * (np.array(frame[-2:]) - 1) / (count - 1)
    shapes = shared.trend.at(nodes / max(frame[-2:]))
    psfs = [_drawn(shared.template, shape, sizes) for shape in shapes]
    positions = np.pad(nodes, ((0, 0), (len(frame) - 2, 0)))
    field = Field(psfs, positions, tolerance=_FIELD_TOLERANCE)
    if len(field.basis) > _ENOUGH_BASIS_PSFS:
        return Field(psfs, positions, tolerance=2 * _FIELD_TOLERANCE)
    return field
