"""Point sources as a table, and their picture."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from acquire_deconv._types import Array, Shape
from acquire_deconv.model._blur import Blur

_FEW_POINTS = 200  # comparing all their pairs is quicker than importing SciPy's tree
_NARROWEST = 0.03  # a variance, in pixels², at which a sampled Gaussian is one pixel


@dataclass(frozen=True, eq=False)
class Points:
    """One row for each point. Spreads are covariances, in units of the variance of the PSF's core.

    Attributes
    ----------
    position, flux
        In pixels of the data, and in its units.
    spread
        How much wider than the PSF the point is modelled; negative if it is sharper.
    free_spread, spread_error
        What its own pixels say of that, and the standard error.
    signal_to_noise
        Of the flux.
    clutter, bend
        Over its peak: what the fit leaves unexplained, and how far the ground beneath it curves.
    misfit
        The share of its own light that the model gets wrong.
    unsettled
        Whether its last step was longer than its error.
    """

    position: Array
    flux: Array
    spread: Array
    free_spread: Array
    spread_error: Array
    signal_to_noise: Array
    clutter: Array
    bend: Array
    misfit: Array
    unsettled: Array

    @classmethod
    def guessed(cls, position: Array, flux: Array, spread: Array) -> Self:
        """Points that are yet to be fitted."""
        spreads, none = np.tile(spread, (len(flux), 1, 1)), np.zeros(len(flux))
        return cls(
            1.0 * position, none + flux, spreads, spreads, none, none, none, none, none, none == 0
        )

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.flux)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def pixel(self) -> Array:
        """The nearest one."""
        return np.rint(self.position).astype(np.intp)

    def nearest_in(self, shape: Shape) -> tuple[Array, ...]:
        """An index of the nearest pixels of an array."""
        return tuple(self.pixel.clip(0, np.subtract(shape, 1)).T)


def neighbours(position: Array, reach: Array) -> tuple[Array, Array]:
    """The rows of every two points within an ellipsoid of each other, in both orders."""
    scaled = position / reach
    if len(position) <= _FEW_POINTS:
        distances = sum(np.square(along[:, None] - along) for along in scaled.T)
        first, second = np.nonzero(np.triu(distances <= 1, 1))
    else:
        from scipy.spatial import KDTree

        first, second = KDTree(scaled).query_pairs(1, output_type="ndarray").T
    return np.r_[first, second], np.r_[second, first]


def offsets_within(reach: Array) -> Array:
    """Every step of at most ``reach`` along each axis, one to a row, in C order."""
    return np.asarray(np.indices(2 * reach + 1).reshape(len(reach), -1).T - reach)


def flat_indices(
    pixels: Array, offsets: Array, shape: Shape, wraps: bool = False
) -> tuple[Array, Array]:
    """For each pixel and offset, the nearest index of a flat array, and whether it is inside."""
    index, inside = np.zeros((1, 1), np.intp), np.ones((1, 1), bool)
    for axis, length in enumerate(shape):
        along = pixels[:, axis, None] + offsets[:, axis]
        inside = inside & (along >= 0) & (along < length)
        index = index * length + (along % length if wraps else along.clip(0, length - 1))
    return index, inside


def deposit(image: Array, blur: Blur, pixels: Array, offsets: Array, light: Array) -> None:
    """Add each row of ``light`` round its pixel of the data, to an image that ``blur`` takes."""
    corner = [part.start for part in blur.frame]
    index, inside = flat_indices(pixels + corner, offsets, image.shape, blur.boundary == "periodic")
    light = light * inside if blur.boundary == "open" else light
    np.add.at(image.reshape(-1), index.ravel(), light.astype(image.dtype).ravel())


def draw(image: Array, blur: Blur, points: Points, covariance: Array) -> None:
    """Add Gaussians with these covariances, in pixels². Each keeps its flux and its centroid."""
    variances, directions = np.linalg.eigh(covariance)
    inverse = directions / np.maximum(variances, _NARROWEST)[:, None] @ directions.swapaxes(1, 2)
    reaches = np.ceil(4 * np.sqrt(variances[:, -1].clip(_NARROWEST))).astype(int) + 1
    for reach in np.unique(reaches):
        extent = np.where(np.greater(image.shape, 1), reach, 0)
        offsets, rows = offsets_within(extent), np.flatnonzero(reaches == reach)
        for part in np.array_split(rows, 1 + len(rows) * offsets.size // (1 << 20)):
            some = points[part]
            light = _gaussians(some.position - some.pixel, inverse[part], extent)
            deposit(image, blur, some.pixel, offsets, light * some.flux[:, None])


def _gaussians(centres: Array, inverse: Array, reach: Array) -> Array:
    offsets = offsets_within(reach)
    apart = offsets - centres[:, None]
    distance = np.sum(apart @ inverse * apart, axis=2)
    light = np.exp(0.5 * (distance.min(axis=1, keepdims=True) - distance))
    light /= light.sum(axis=1, keepdims=True)
    # Sampling pulls a narrow Gaussian towards its pixel; linear interpolation moves it back.
    pulls, light = centres - light @ offsets, light.reshape(-1, *(2 * reach + 1))
    for axis, pull in enumerate(pulls.T, 1):
        share = pull.reshape(-1, *[1] * len(reach))
        onward = np.where(share > 0, np.roll(light, 1, axis), np.roll(light, -1, axis))
        light += np.abs(share) * (onward - light)
    return np.asarray(light.reshape(len(centres), len(offsets)))
