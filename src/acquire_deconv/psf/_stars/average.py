"""The PSF as a plain average of cut-outs, which is what settings of format 1 were made with.

Those settings must give their image again, so nothing here may change its result.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from acquire_deconv._errors import InputError
from acquire_deconv.psf._grid import Array, normalised, offsets
from acquire_deconv.psf._stars.sources import (
    WIDTH_TOLERANCE,
    Mask,
    Sources,
    around,
    cleaned,
    find_sources,
    none_usable,
    select,
    smallest_step,
)
from acquire_deconv.psf._width import widths_at

REACH = {2: (7, 7), 3: (6, 12, 12)}  # of the cut-outs, in FWHM; defocused light spreads far


def plain_average(image: Any, sizes: tuple[int, ...] | None) -> tuple[Array, Array, Counter[str]]:
    """Return the PSF, the centres of its sources, and how many were left out, by cause."""
    values, saturated, bad = cleaned(image, None)
    sources = find_sources(values, saturated | bad)
    rejected: Counter[str] = Counter()
    chosen = select(sources, saturated, bad, rejected)
    if not chosen:
        raise none_usable(rejected)
    chosen = _of_usual_width(values, sources, chosen, rejected)

    reach = np.ceil(sources.width * REACH[values.ndim]).astype(int)
    reach = np.minimum(np.maximum(reach, np.array(sizes or 0) // 2), np.array(values.shape) - 1)
    mean, exposure, centres = _average(values, ~(saturated | bad), sources, chosen, reach)
    psf = _without_noise(mean, exposure, sources.width)
    return normalised(_framed(psf, sizes)), centres, rejected


def _of_usual_width(
    image: Array, sources: Sources, chosen: list[int], rejected: Counter[str]
) -> list[int]:
    reach = np.ceil(3 * sources.width).astype(int)
    widths = np.empty((len(chosen), image.ndim))
    for row, at in enumerate(sources.positions[chosen]):
        patch = ndimage.gaussian_filter(image[around(at, reach)], 0.2 * sources.width)
        widths[row] = widths_at(patch - np.median(patch), tuple(np.minimum(at, reach)))
    # The yardstick is the source that most others resemble; of equals, the narrowest.
    alike = np.abs(widths / widths[:, None] - 1).max(axis=2) <= WIDTH_TOLERANCE
    usual = alike[np.lexsort((widths.prod(axis=1), -alike.sum(axis=1)))[0]]
    if not usual.any():
        raise InputError("no bead or star fades to half its peak within the image on every axis")
    if not usual.all():
        rejected["of another width"] = int((~usual).sum())
    return [index for index, keep in zip(chosen, usual, strict=True) if keep]


def _average(
    image: Array, sound: Mask, sources: Sources, chosen: list[int], reach: NDArray[np.intp]
) -> tuple[Array, Array, Array]:
    """Return the aligned mean, the brightness that went into each pixel, and the centres."""
    light, exposure = np.zeros((2, *(2 * reach + 1)))
    centres = []
    for index in chosen:
        at = sources.positions[index]
        valid = _cut(sound, at, reach) & _territory(sources, index, reach)
        stamp = _cut(image, at, reach)
        stamp = np.where(valid, stamp - _background(stamp, valid, sources.width), 0)
        shift, brightness = _centroid(stamp, sources.width)
        covered = ndimage.shift(valid.astype(float), -shift, order=1) > 0.999
        light += covered * ndimage.shift(stamp, -shift, order=3, mode="nearest")
        exposure += covered * brightness
        centres.append(at + shift)
    mean = np.divide(light, exposure, out=np.zeros_like(light), where=exposure > 0)
    return mean, exposure, np.array(centres)


def _cut(array: NDArray[Any], at: NDArray[np.intp], reach: NDArray[np.intp]) -> NDArray[Any]:
    """Return the box about a position, with zeros where it passes the edge."""
    missing = np.maximum([reach - at, at + reach + 1 - array.shape], 0)
    return np.pad(array[around(at, reach)], missing.T)


def _territory(sources: Sources, index: int, reach: NDArray[np.intp]) -> Mask:
    """Return the (y, x) of a cut-out at which this source outshines each of its neighbours."""
    y, x = (offsets(2 * reach[axis] + 1) / sources.width[axis] for axis in (-2, -1))
    apart = sources.lateral - sources.lateral[index]

    def glow(source: int) -> Array:
        squared = (y[:, None] - apart[source, 0]) ** 2 + (x - apart[source, 1]) ** 2
        return np.asarray(sources.heights[source] / (1 + 2 * squared) ** 2)

    near = np.flatnonzero((np.abs(apart) < (y[-1] + 4, x[-1] + 4)).all(axis=1))
    return np.asarray(glow(index) >= np.max([glow(source) for source in near.tolist()], axis=0))


def _lateral_grid(shape: tuple[int, ...], width: Array) -> Sequence[Array]:
    """Return y and x from the centre of a cut-out, in units of the FWHM."""
    return np.meshgrid(*(offsets(shape[i]) / width[i] for i in (-2, -1)), indexing="ij")


def _background(stamp: Array, valid: Mask, width: Array) -> Array:
    """Fit, in each plane, a level and a slope to the valid pixels furthest from the source."""
    y, x = _lateral_grid(stamp.shape, width)
    distance = np.hypot(y, x)
    background = np.zeros_like(stamp)
    for index in np.ndindex(stamp.shape[:-2]):
        plane, usable = stamp[index], valid[index]
        if not usable.any():
            continue
        sky = usable & (distance >= np.quantile(distance[usable], 0.6))
        # A clipped mean, as the median of a few counts is biased by up to half a count.
        apart = np.abs(plane - np.median(plane[sky]))
        sky &= apart <= 5 * plane[sky].std() + 2 * smallest_step(apart[sky])
        # Opposite pixels give the slope, so that the source's own wings do not tilt it.
        paired = sky & np.flip(sky)
        rise = (plane - np.flip(plane))[paired] / 2
        slope, *_ = np.linalg.lstsq(np.column_stack([y[paired], x[paired]]), rise)
        tilt = slope[0] * y + slope[1] * x
        background[index] = tilt + (plane - tilt)[sky].mean()
    return background


def _centroid(stamp: Array, width: Array) -> tuple[Array, float]:
    """Return the centroid's offset and the brightness, in a Gaussian window that follows it."""
    core = stamp[around(np.array(stamp.shape) // 2, np.ceil(3 * width).astype(int))]
    grids = np.meshgrid(*map(offsets, core.shape), indexing="ij", sparse=True)
    sigma = np.maximum(width / 2.355, 0.8)
    shift = np.zeros(stamp.ndim)
    for _ in range(30):
        squared = sum(((g - at) / s) ** 2 for g, at, s in zip(grids, shift, sigma, strict=True))
        weighted = core * np.exp(-0.5 * squared)
        brightness = float(weighted.sum())
        if brightness <= 0:
            raise InputError("a bead or star is no brighter than the background around it")
        shift = np.array([(weighted * grid).sum() for grid in grids]) / brightness
    return shift, brightness


def _without_noise(mean: Array, exposure: Array, width: Array) -> Array:
    """Smooth the faint wings and end them where they sink into the noise.

    Setting the negative noise to zero would leave a pedestal that can outweigh the PSF.
    """
    sigma = np.maximum(width / 2, 1)
    sigma[:-2] /= 2
    seen, weight = exposure > 0, exposure / exposure.max()
    share = np.maximum(ndimage.gaussian_filter(weight, sigma, mode="constant"), 1e-6)
    smooth = ndimage.gaussian_filter(mean * weight, sigma, mode="constant") / share
    # The sky is chosen by place: choosing the darkest pixels would understate their noise.
    distance = np.broadcast_to(np.hypot(*_lateral_grid(mean.shape, width)), mean.shape)
    sky = seen & (distance >= np.median(distance[seen]))
    pixel_noise = ((mean - smooth) * np.sqrt(weight))[sky].std() / np.sqrt(share)
    smooth_noise = pixel_noise / np.sqrt(np.prod(np.maximum(2 * np.sqrt(np.pi) * sigma, 1)))
    significant = smooth > np.maximum(4 * smooth_noise, 1e-7 * smooth.max())
    labels, _ = ndimage.label(significant & ndimage.binary_fill_holes(seen))
    lit = labels == labels[tuple(size // 2 for size in mean.shape)]
    # Next to the core, smoothing would spill the core's light into the wings.
    bright = seen & ndimage.binary_dilation(smooth > 3 * pixel_noise)
    cleaned = np.where(lit, np.maximum(np.where(bright, mean, smooth), 0), 0)
    if not significant[lit].all() or not cleaned.any():
        raise InputError("the beads or stars are too faint: their mean is lost in the noise")
    return cleaned


def _framed(psf: Array, sizes: tuple[int, ...] | None) -> Array:
    """Crop or pad about the centre to ``sizes``, or by default to the light."""
    centre = np.array(psf.shape) // 2
    if sizes is None:
        distances = np.abs(np.argwhere(psf) - centre)
        reach = np.quantile(distances, 0.99, axis=0, weights=psf[psf > 0], method="inverted_cdf")
        return _cut(psf, centre, reach + 1)
    return _cut(psf, centre, np.array(sizes) // 2)[tuple(map(slice, sizes))]
