"""``resolution=``: the scene as a perfect instrument with a Gaussian PSF would show it."""

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array, Shape
from acquire_deconv.model._blur import Blur

FWHM_PER_SIGMA = 2.3548200450309493
# The FWHM of a point in the result, in pixels: one for all axes, or one for each.
Resolution = float | tuple[float, ...] | None


def check_resolution(resolution: Resolution, shape: Shape) -> None:
    """Refuse one that does not suit an image of this shape."""
    _check_count(resolution, len(shape))
    if resolution is not None and np.max(resolution) > max(shape):
        raise InputError(f"resolution is in pixels, and {resolution} is wider than the image")


def _check_count(resolution: Resolution, ndim: int) -> None:
    if isinstance(resolution, tuple) and len(resolution) != ndim:
        raise InputError(f"resolution has {len(resolution)} numbers, but the image has {ndim} axes")


def sigmas_of(resolution: Resolution, ndim: int) -> Array:
    """Of the Gaussian, along each axis; zeros if there is none."""
    _check_count(resolution, ndim)
    return np.asarray((np.zeros(ndim) + (resolution or 0.0)) / FWHM_PER_SIGMA)


def at_resolution(image: Array, blur: Blur, resolution: Resolution) -> Array:
    """The frame of an image that ``blur`` takes, seen through the Gaussian."""
    if resolution is not None:
        from scipy.ndimage import gaussian_filter

        mode = "wrap" if blur.boundary == "periodic" else "reflect"
        image = gaussian_filter(image, sigmas_of(resolution, image.ndim), mode=mode)
    return image[blur.frame]
