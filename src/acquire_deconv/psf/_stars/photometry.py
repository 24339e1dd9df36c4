"""Fit the template to each source, and take them all out of the image."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from acquire_deconv._types import Array
from acquire_deconv.psf._stars.locus import is_cosmic_ray, narrowest_family
from acquire_deconv.psf._stars.sources import around, cleaned, find_sources, pixel_noise, select
from acquire_deconv.psf._stars.template import Template, lateral_points, stretch

_WINDOW = 2.0  # FWHM either side: wide enough to tell a source from its sky, and no wider
_MISMATCH = 0.02  # of a source's light; so the brightest do not outvote all others
_STEP = 0.05  # FWHM, for slopes
# By the number of axes: how many of the brightest are subtracted, and how many are measured.
_MOST_SOURCES = {2: (640, 240), 3: (160, 60)}


class Patch:
    """A part of the image and its sources. Positions and arrays are in the order y, x, z."""

    def __init__(self, image: Any, origin: Array, saturation: float | None, share: float) -> None:
        values, saturated, bad = cleaned(image, saturation)
        found = narrowest_family(values, saturated | bad, find_sources(values, saturated | bad))
        subtracted, measured = (int(share * most) for most in _MOST_SOURCES[values.ndim])
        self.rejected: Counter[str] = Counter()
        chosen = set(select(found, saturated, bad, self.rejected, measured, faintest=0))
        rays = {index for index in chosen if is_cosmic_ray(values, found, index)}
        self.rejected["too sharp"] = len(rays)
        # In units of the brightest peak, so that single precision holds any image.
        unit = found.heights[0]
        self.values = _planes_last((values - np.median(values)) / unit).astype(np.float32)
        self.good = _planes_last(~(saturated | bad))
        self.sky_variance = max(pixel_noise(values) / unit, 1e-5) ** 2
        self.origin, self.width = _as_yxz(origin, 0), _as_yxz(found.width, 1)
        self.light = np.zeros_like(self.values)  # of all its sources
        self.sources = [
            Source(self, _as_yxz(at, 0), found.heights[index] / unit, index in chosen)
            for index, at in enumerate(found.positions)
            if (index < subtracted or index in chosen) and index not in rays
        ]

    def subtract(self, template: Template) -> None:
        """Draw all sources, and leave each with its own pixels less its neighbours' light."""
        self.light[...] = 0
        for source in self.sources:
            box = source.box(template)
            self.light[box] += source.height * template.image(source.shape, source.offsets(box))
        for source in self.sources:
            own = source.height * template.image(source.shape, source.offsets(source.window))
            source.neighbours = self.light[source.window] - own

    def weights(self, box: Any, light: Array, gain: float) -> Array:
        """The inverse variances of pixels that hold this light."""
        light = np.maximum(light, 0)
        return np.asarray(
            self.good[box] / (self.sky_variance + gain * light + (_MISMATCH * light) ** 2)
        )


@dataclass(eq=False)
class Source:
    """``shape`` is what all sources say of its place, and ``own_shape`` what it says itself."""

    patch: Patch
    position: Array
    height: float
    is_candidate: bool
    shape: Array = field(default_factory=lambda: np.zeros(4))
    own_shape: Array = field(default_factory=lambda: np.zeros(4))
    shape_error: float = np.inf
    misfit: float = 0.0  # of its core, as a mean square in standard deviations
    gain: float = 0.0  # the variance in its core, for each unit of light
    neighbours: Array | float = 0.0

    def __post_init__(self) -> None:
        self._found_at = self.position.astype(int)
        reach = np.ceil(_WINDOW * self.patch.width).astype(int)
        # A saturated star is known by its wings.
        while self.patch.good[around(self._found_at, reach)].mean() < 0.7 and reach[0] < 60:
            reach = reach + 2
        self.window = around(self._found_at, reach)

    def box(self, template: Template) -> tuple[slice, ...]:
        """The pixels that its light reaches."""
        lateral = template.radii[-1] * np.hypot(*stretch(self.shape))
        axial = template.table.shape[2] // 2 * np.exp(self.shape[3])
        return around(self._found_at, np.ceil([*lateral, axial]).astype(int) + 1)

    def offsets(self, box: tuple[slice, ...]) -> tuple[Array, Array, Array]:
        axes = zip(box, self.patch.values.shape, self.position, strict=True)
        y, x, z = (np.arange(*part.indices(length)) - at for part, length, at in axes)
        return y, x, z

    def fit(self, template: Template, gain: float, slack: float) -> None:
        """Make one Gauss-Newton step in height and position, over a sloping sky.

        While the template is rough, its wings count as if ``slack`` times the peak lay on them.
        """
        terms = self._terms(template)
        light = self.height * (terms[0] + slack) + self.neighbours
        root = np.sqrt(self.patch.weights(self.window, light, gain)).ravel()
        design = terms.reshape(len(terms), -1) * root
        data = (self.patch.values[self.window] - self.neighbours).ravel() * root
        normal, pull = design @ design.T, design @ data
        normal += np.diag(1e-9 * normal.diagonal() + 1e-12)  # an image has no terms along z
        placed = np.linalg.solve(normal[:-4, :-4], pull[:-4])
        self.height, self.shape_error = max(float(placed[0]), 0.0), np.inf
        if not self.height:
            return
        move = np.clip(placed[1:4] / self.height, -0.3, 0.3) * (1, 1, self.patch.width[2])
        move = np.append(stretch(self.shape) @ move[:2], move[2])
        drift = self.position + move - self._found_at
        self.position = self._found_at + np.clip(drift, -self.patch.width, self.patch.width)
        covariance = np.linalg.inv(normal)
        shaped = covariance @ pull
        self.own_shape = self.shape + shaped[-4:] / self.height
        misfit = data - shaped @ design
        self.shape_error = np.sqrt(covariance[-4, -4]) / self.height
        core = (terms[0].ravel() > 0.1) & (root > 0)
        if core.any():
            self.misfit = np.mean(misfit[core] ** 2)
            variances = (misfit[core] / root[core]) ** 2 - self.patch.sky_variance
            self.gain = np.mean(variances / (self.height * terms[0].ravel()[core]))

    def _terms(self, template: Template) -> Array:
        """The image, its change with position (3), the sky's terms, its change with shape (4)."""
        y, x, z = self.offsets(self.window)
        points, heights = lateral_points(self.shape, y, x), z * np.exp(-self.shape[3])
        nudges = _STEP * np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)], np.float32)
        planes = template.across(points + nudges[:, None, None])
        image, *nudged = planes @ template.along(heights)
        by_y, by_x = ((nudged[i] - nudged[i + 1]) / (2 * _STEP) for i in (0, 2))
        by_z = -planes[0] @ template.along(heights, derivative=1)
        v, u, one = points[..., :1], points[..., 1:], np.ones_like(image)
        sky = [one, one * v, one * u, one * z, one * z**2]
        shape = [by_y * v, by_x * u, by_y * u + by_x * v, by_z * heights]
        return np.array([image, by_y, by_x, by_z, *sky, *shape], np.float64)


def _planes_last(array: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(array.reshape(-1, *array.shape[-2:]), 0, -1))


def _as_yxz(values: Array, missing: float) -> Array:
    return np.array([*values[-2:], values[0] if len(values) == 3 else missing], np.float64)
