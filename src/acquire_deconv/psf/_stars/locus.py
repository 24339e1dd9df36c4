"""Tell stars from galaxies and cosmic rays by their widths, before there is any template."""

import numpy as np
from scipy import ndimage

from acquire_deconv._types import Array
from acquire_deconv.psf._stars.sources import (
    Mask,
    Sources,
    around,
    find_peaks,
    pixel_noise,
    smoothed_noise,
)
from acquire_deconv.psf._width import widths_at

_MOST_MEASURED = 150
_CLEAR = 20  # standard deviations, from which a peak's width is known to about a tenth
_NARROWER = 0.7  # seeing that varies over a frame seldom falls so far below its median
_FAMILY = 5, 0.15  # the least number and share of peaks that are more than an accident
_SHARP = 0.15  # of a peak, in its neighbours; a star this sharp is under 1.7 pixels wide
_WELL_SAMPLED = 3.0  # pixels


def narrowest_family(image: Array, unusable: Mask, found: Sources) -> Sources:
    """Search again at a finer scale if the brightest peaks prove to be galaxies or clumps."""
    if found.width.min() < _WELL_SAMPLED or image.ndim > 2:
        return found
    first, blur = find_peaks(image, np.full(2, 3.0)), 0.7
    clear = first.positions[first.heights > _CLEAR * smoothed_noise(image, first.width)]
    sound = [at for at in clear[:_MOST_MEASURED] if not unusable[around(at, 2)].any()]
    measured = []
    for at in (at for at in sound if not _is_sharp(image, at)):
        near = ndimage.gaussian_filter(image[around(at, 20)], blur)
        measured.append(widths_at(near - np.median(near), tuple(np.minimum(at, 20))))
    widths = np.sqrt(np.maximum(np.reshape(measured, (-1, 2)) ** 2 - (2.355 * blur) ** 2, 1.5**2))
    width, least = found.width, max(_FAMILY[0], _FAMILY[1] * len(widths))
    while (narrower := (widths < _NARROWER * width).all(axis=1)).sum() >= least:
        width = np.median(widths[narrower], axis=0)
    return found if width is found.width else find_peaks(image, width)


def is_cosmic_ray(image: Array, found: Sources, index: int) -> bool:
    """Whether a peak has a sharper edge than the optics allow."""
    return found.width[-2:].min() > _WELL_SAMPLED and _is_sharp(image, found.positions[index])


def _is_sharp(image: Array, at: Array) -> bool:
    plane = image[tuple(at[:-2])]
    near = plane[around(at[-2:], 2)]
    peak = np.maximum(at[-2:] - 2, 0) + np.unravel_index(near.argmax(), near.shape)
    sky = plane[around(peak, 8)]
    core = (plane[around(peak, 1)] - np.median(sky)).ravel()
    flanks = (core + core[::-1]).min() / 2 + pixel_noise(sky)  # or faint stars would pass for rays
    return bool(core.size == 9 and flanks < _SHARP * core[4])
