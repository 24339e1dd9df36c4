"""Find the beads or stars in an image, and decide which of them show the PSF.

A stack is searched in projection, so that a bead's axial side lobes do not count as neighbours.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from acquire_deconv._errors import InputError
from acquire_deconv.psf._grid import Array, positive
from acquire_deconv.psf._width import widths_at

Mask = NDArray[np.bool_]

SIGNIFICANCE = 8  # of a source's peak, in standard deviations of the noise
ISOLATION = 3  # to the nearest neighbour, in FWHM
FAINT_NEIGHBOUR = 0.1  # a neighbour below this share of a source's height does not disqualify it
SIDE_LOBE = 0.04  # a peak below this share of a bright one nearby may be one of its rings
FAINTEST = 0.05  # beside the brightest source, a fainter one adds more dirt than signal
MAX_SOURCES = 50
WIDTH_TOLERANCE = 0.15  # a source further than this from the usual width is a clump or a galaxy
FULL_SCALES = (2**8 - 1, 2**10 - 1, 2**12 - 1, 2**14 - 1, 2**15 - 1, 2**16 - 1)
PLATEAU = 5  # adjoining pixels at the image's maximum that betray clipping


@dataclass(frozen=True, eq=False)
class Sources:
    """The peaks of an image, brightest first, and their typical FWHM in pixels."""

    positions: NDArray[np.intp]
    heights: Array
    width: Array

    @property
    def lateral(self) -> Array:
        """Each source's (y, x) in units of the FWHM."""
        return self.positions[:, -2:] / self.width[-2:]


def robust_deviation(values: Array) -> float:
    """Return the standard deviation of the bulk, also where most values are one whole number."""
    sample = values.ravel()[:: values.size // 200_000 + 1]
    return float(np.quantile(np.abs(sample - np.median(sample)), 0.8) / 1.2816)


def cleaned(image: ArrayLike, saturation: float | None) -> tuple[Array, Mask, Mask]:
    """Return the values with holes filled, the saturated pixels, and the otherwise bad ones."""
    stored = np.ma.masked_invalid(image)
    bad = np.ma.getmaskarray(stored)
    if bad.all():
        raise InputError("the image of beads or stars has no finite pixel")
    values = np.where(bad, np.median(stored.compressed()), np.asarray(stored, np.float64))
    values = _without_hot_pixels(values)
    return values, _saturated(values, saturation), bad


def _saturated(image: Array, saturation: float | None) -> Mask:
    if saturation is not None:
        return image >= positive("saturation", saturation)
    at_top: Mask = image == image.max()
    labels, _ = ndimage.label(at_top)
    clipped = image.max() in FULL_SCALES or np.bincount(labels[at_top]).max() >= PLATEAU
    return at_top if clipped else np.zeros_like(at_top)


def _without_hot_pixels(image: Array) -> Array:
    """Replace each pixel that stands far above all its neighbours by the brightest of them."""
    ring = np.ones((1,) * (image.ndim - 2) + (3, 3), bool)
    ring[..., 1, 1] = False
    neighbour = ndimage.maximum_filter(image, footprint=ring, mode="mirror")
    floor = np.median(image)
    hot = image - floor > 8 * (np.abs(neighbour - floor) + robust_deviation(image))
    return np.where(hot, neighbour, image)


def find_sources(image: Array, unusable: Mask) -> Sources:
    """Find the peaks, at the scale of the brightest sound ones."""
    first = find_peaks(image, np.full(image.ndim, 3.0))
    sound = [i for i, at in enumerate(first.positions) if not unusable[around(at, 2)].any()]
    brightest = sound[:15] or [0]
    brightest = [i for i in brightest if first.heights[i] > FAINTEST * first.heights[brightest[0]]]
    smooth = ndimage.gaussian_filter(image, 0.7)
    smooth -= np.median(smooth)
    widths = np.array([widths_at(smooth, tuple(first.positions[i])) for i in brightest])
    widths = widths[np.isfinite(widths).all(axis=1)]
    if not widths.size:
        raise InputError("no bead or star fades to half its peak within the image on every axis")
    unsmoothed = np.median(widths, axis=0) ** 2 - (2.355 * 0.7) ** 2
    return find_peaks(image, np.sqrt(np.maximum(unsmoothed, 1.5**2)))


def select(
    sources: Sources,
    saturated: Mask,
    bad: Mask,
    rejected: Counter[str],
    most: int = MAX_SOURCES,
    faintest: float = FAINTEST,
) -> list[int]:
    """Return the brightest sources that are whole and isolated, and count the others by cause."""
    from scipy.spatial import KDTree

    tree = KDTree(sources.lateral)
    core = np.ceil(sources.width).astype(int)
    chosen: list[int] = []
    for index, at in enumerate(sources.positions):
        too_faint = chosen and sources.heights[index] < faintest * sources.heights[chosen[0]]
        if too_faint or len(chosen) == most:
            break
        near = tree.query_ball_point(sources.lateral[index], ISOLATION)
        if saturated[around(at, core)].any():
            rejected["saturated"] += 1
        elif (at < core).any() or (at + core >= bad.shape).any():
            rejected["at the edge"] += 1
        elif bad[around(at, core)].any():
            rejected["on bad pixels"] += 1
        elif (sources.heights[near] > FAINT_NEIGHBOUR * sources.heights[index]).sum() > 1:
            rejected["crowded"] += 1
        else:
            chosen.append(index)
    return chosen


def none_usable(rejected: Counter[str]) -> InputError:
    causes = ", ".join(f"{count} {cause}" for cause, count in rejected.items())
    return InputError(f"no bead or star is usable: {causes}")


def around(position: NDArray[np.intp], reach: int | NDArray[np.intp]) -> tuple[slice, ...]:
    """Return the box within ``reach`` of a position, cut at the array's edges."""
    return tuple(map(slice, np.maximum(position - reach, 0), position + reach + 1))


def find_peaks(image: Array, width: Array) -> Sources:
    smooth = ndimage.gaussian_filter(image, 0.3 * width)
    projection = smooth.max(axis=0) if image.ndim == 3 else smooth
    lateral = width[-2:]
    window = 2 * np.ceil(lateral / 2).astype(int) + 1
    # An opening follows a sloping sky or a galaxy, but not anything as small as a source.
    relief = projection - ndimage.grey_opening(projection, 5 * window)
    relief -= np.median(relief)
    # In a nearly empty image the noise is far from Gaussian: a few stray counts make a peak.
    one_count = smallest_step(image) / np.prod(np.maximum(np.sqrt(2 * np.pi) * 0.3 * width, 1))
    least = max(SIGNIFICANCE * max(smoothed_noise(image, width), one_count), 1e-3 * relief.max(), 0)
    is_peak = (projection == ndimage.maximum_filter(projection, window)) & (relief > least)
    is_peak &= relief > SIDE_LOBE * ndimage.maximum_filter(relief, 10 * window)
    # The pixels of a flat top are one peak.
    labels, count = ndimage.label(is_peak, np.ones((3, 3)))
    if not count:
        raise InputError("no beads or stars stand out from the noise")
    centres = ndimage.center_of_mass(is_peak, labels, np.arange(1, count + 1))
    positions = np.rint(centres).astype(np.intp)
    rows, columns = positions.T
    if image.ndim == 3:
        positions = np.column_stack([smooth[:, rows, columns].argmax(axis=0), positions])
    order = np.argsort(-relief[rows, columns], kind="stable")
    return Sources(positions[order], relief[rows, columns][order], width)


def pixel_noise(image: Array) -> float:
    """Return the standard deviation of the sky, judged from neighbouring pixels."""
    noise = robust_deviation(np.diff(image, axis=-1)) / np.sqrt(2)
    # Where nearly every pixel is empty, the spread is that of the few stray counts.
    if noise == 0:
        noise = np.minimum(np.abs(np.diff(image, axis=-1)), smallest_step(image)).std()
    return float(noise)


def smoothed_noise(image: Array, width: Array) -> float:
    """Return the noise left after `find_peaks` has smoothed."""
    return float(
        pixel_noise(image) / np.sqrt(np.prod(np.maximum(2 * np.sqrt(np.pi) * 0.3 * width, 1)))
    )


def smallest_step(image: Array) -> float:
    """Return the gap between the two lowest values: in a faint image, one count."""
    above = image[image > image.min()]
    return float(above.min() - image.min()) if above.size else 0.0
