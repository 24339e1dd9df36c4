"""The image of one source, as a table over radius, angle and plane.

Radii are in FWHM. Cells grow outward as the light fades, so that each gathers enough of it. A
source's *shape* stretches the table onto its pixels: the logarithms of its FWHM along y and x,
its shear, and the logarithm of its stretch along z. An image is a stack of one plane, and planes
are the last axis throughout.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Self

import numpy as np

from acquire_deconv._types import Array

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline
    from scipy.sparse import csr_array

ANGLES = 32
REACH = 12  # of a measured PSF, in FWHM
# Rings are 0.2 FWHM apart in the core, which resolves anything that diffraction lets through,
# and an eighth of their radius apart in the wings.
_EVEN_RADIUS, _GROWTH = 1.6, 0.125
_FINER = 4  # steps of the table that is read linearly, to one of the table that is measured


def ring_radius(ring: Array) -> Array:
    return np.asarray(_EVEN_RADIUS * np.sinh(_GROWTH * ring))


def _ring_at(radius: Array | float) -> Array:
    return np.asarray(np.arcsinh(radius / _EVEN_RADIUS) / _GROWTH)


@dataclass(frozen=True, eq=False)
class Template:
    """``table[ring, angle, plane]``, whose middle plane is the focus and whose peak is near 1."""

    table: Array

    @classmethod
    def first_guess(cls, reach: float, planes: int, axial_fwhm: float) -> Self:
        """A Moffat profile, out to ``reach`` FWHM and ``planes`` on either side."""
        radii = ring_radius(np.arange(int(_ring_at(reach)) + 2))
        axial = 0.5 ** (2 * np.arange(-planes, planes + 1) / axial_fwhm) ** 2
        return cls((1 + 1.04 * radii[:, None, None] ** 2) ** -3 * np.ones((ANGLES, 1)) * axial)

    @cached_property
    def radii(self) -> Array:
        return ring_radius(np.arange(len(self.table)))

    @cached_property
    def areas(self) -> Array:
        """Of each ring, in square FWHM."""
        edges = ring_radius(np.maximum(np.arange(len(self.table) + 1) - 0.5, 0))
        return np.pi * np.diff(edges**2)

    @cached_property
    def cells(self) -> Array:
        """The (y, x) of each ring and angle."""
        angles = 2 * np.pi * np.arange(ANGLES) / ANGLES
        directions = np.column_stack([np.sin(angles), np.cos(angles)])
        return np.asarray(np.multiply.outer(self.radii, directions))

    @cached_property
    def _fine(self) -> Array:
        from scipy.interpolate import CubicSpline

        rings, _, planes = self.table.shape
        around = _FINER * np.fft.irfft(np.fft.rfft(self.table, axis=1), _FINER * ANGLES, axis=1)
        # A diameter passes smoothly through the centre.
        diameters = np.concatenate([np.roll(around[:0:-1], around.shape[1] // 2, 1), around])
        spline = CubicSpline(np.arange(1 - rings, rings), diameters)
        fine = spline(np.arange(_FINER * (rings - 1) + 1) / _FINER)
        return np.asarray(fine, np.float32).reshape(-1, planes)

    def shares(self, points: Array, finer: int = 1) -> csr_array:
        """Each point's (y, x) shared among the four cells about it; nothing past the last ring."""
        y, x = points.reshape(-1, 2).T
        angles, rings = finer * ANGLES, finer * (len(self.table) - 1) + 1
        angle = np.arctan2(y, x) * (angles / 2 / np.pi)
        return tents(finer * _ring_at(np.hypot(y, x)), angle, (rings, angles), wrap=True)

    def ring_shares(self, points: Array) -> csr_array:
        """Each point's (y, x) shared between the two rings about it."""
        from scipy.sparse import csr_array

        cells, shape = self.shares(points), (points.size // 2, len(self.table))
        pairs = cells.data[::2] + cells.data[1::2], cells.indices[::2] // ANGLES, cells.indptr // 2
        return csr_array(pairs, shape=shape)

    def across(self, points: Array) -> Array:
        """The table's planes at lateral points."""
        planes: Array = self.shares(points, _FINER) @ self._fine
        return planes.reshape(*points.shape[:-1], -1)

    def along(self, heights: Array, derivative: int = 0) -> Array:
        """The matrix that takes the table's planes to heights above the focus."""
        planes = self.table.shape[2]
        return interpolation(planes, heights + planes // 2, derivative).T

    @cached_property
    def _centroid(self) -> Array:
        steps, planes = np.linspace(-1, 1, 21), self.table.shape[2] // 2
        grid = steps, steps, np.arange(-4 * planes, 4 * planes + 1) / 4
        image = self.image(np.zeros(4), grid)
        core = np.maximum(image - image.max() / 2, 0)
        return np.array([np.average(at, weights=core) for at in np.meshgrid(*grid, indexing="ij")])

    def centre(self, shape: Array) -> Array:
        """The centroid of what lies above half the peak, in pixels from a source's position."""
        return np.append(stretch(shape) @ self._centroid[:2], np.exp(shape[3]) * self._centroid[2])

    def image(self, shape: Array, offsets: tuple[Array, Array, Array]) -> Array:
        """A source of this shape, at the given distances from it along y, x and z."""
        points = lateral_points(shape, *offsets[:2])
        return self.across(points) @ self.along(offsets[2] * np.exp(-shape[3]))


def stretch(shape: Array) -> Array:
    """The matrix from the table's (y, x) to pixels: the exponential of the lateral shape."""
    mean, half, shear = (shape[0] + shape[1]) / 2, (shape[0] - shape[1]) / 2, shape[2]
    size = max(np.hypot(half, shear), 1e-12)
    tilt = np.sinh(size) / size * np.array([[half, shear], [shear, -half]])
    return np.asarray(np.exp(mean) * (np.cosh(size) * np.eye(2) + tilt))


def lateral_points(shape: Array, y: Array, x: Array) -> Array:
    """The table's (y, x) for a grid of distances from a source."""
    inverse = stretch(-shape)
    return np.asarray(y[:, None, None] * inverse[0] + x[:, None] * inverse[1], np.float32)


def tents(rows: Array, columns: Array, shape: tuple[int, int], wrap: bool = False) -> csr_array:
    """Bilinear interpolation as a matrix, with zeros for points outside; columns may wrap round."""
    from scipy.sparse import csr_array

    top, left = np.floor(rows), np.floor(columns)
    inside = (top >= 0) & (top < shape[0] - 1) & (wrap | (left >= 0) & (left < shape[1] - 1))
    down, across = (rows - top)[inside], (columns - left)[inside]
    first, left = top[inside].astype(np.int32) * shape[1], left[inside].astype(np.int32)
    before, after = first + left % shape[1], first + (left + 1) % shape[1]
    indices = np.column_stack([before, after, before + shape[1], after + shape[1]])
    up, back = 1 - down, 1 - across
    weights = np.column_stack([up * back, up * across, down * back, down * across])
    starts = np.concatenate([[0], 4 * np.cumsum(inside)]).astype(np.int32)
    entries = weights.astype(np.float32).ravel(), indices.ravel(), starts
    return csr_array(entries, shape=(len(inside), shape[0] * shape[1]))


def interpolation(count: int, places: Array, derivative: int = 0) -> Array:
    """The matrix that takes ``count`` samples to ``places`` by a spline, and to zero far off."""
    if count == 1:
        return np.full((len(places), 1), 1 - derivative, np.float32)
    within = np.abs(places - (count - 1) / 2) <= count / 2
    return np.asarray(_spline(count)(places, derivative) * within[:, None], np.float32)


@lru_cache(maxsize=4)
def _spline(count: int) -> CubicSpline:
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.arange(count), np.eye(count), bc_type="natural")
