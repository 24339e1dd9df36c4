"""The scene of one block: a floor, extended light above it, points and towers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._estimate.mending import flux_balance, restore_detail
from acquire_deconv._estimate.points.model import PointModel
from acquire_deconv._estimate.points.population import Population
from acquire_deconv._estimate.points.search import PointSearch
from acquire_deconv._estimate.points.table import Points, draw
from acquire_deconv._estimate.postfilter import blur_of
from acquire_deconv._estimate.resolution import Resolution, at_resolution, sigmas_of
from acquire_deconv._estimate.separation import Separation
from acquire_deconv._estimate.towers import Towers, fit_towers, tower_pixels
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._types import Array, Map
from acquire_deconv.model._objective import Objective


class Scene:
    """It is fitted in units of the image's brightness, and shown in the image's own."""

    def __init__(self, model: ForwardModel, seen: Readout, defects: Defects) -> None:
        levels = model.levels
        counts = model.padded(seen.values.shape).counts(seen, defects, masks_hot_pixels=True)
        self._whole, self.floor = model.data_term(counts), counts.floor
        self.blur, self._unit = blur_of(self._whole), levels.brightness
        self._least, self.bad = levels.least_floor, counts.bad
        self._photon, self._towers = levels.photon, levels.towers
        gain, population = levels.photon * levels.redundancy, Population(*levels.points)
        self.search = PointSearch(PointModel(self.blur), self._whole.likelihood, gain, population)

    def separated(self) -> Separation:
        """With the points found, and then the towers."""
        search = self.search
        parts = Separation.of(search, search.find())
        if not self._towers:
            return parts
        towers, photon = Towers(*self._towers), self._photon
        if not (bright := tower_pixels(parts.extended, towers, photon)).any():
            return parts
        # A bend in a tower's rim can pass for a point.
        parts = Separation.of(search, parts.points[~bright[parts.points.nearest_in(bright.shape)]])
        bright = tower_pixels(parts.extended, towers, photon)
        image = fit_towers(self.extended_term(parts), bright, towers, photon, search.model.fwhm)
        return Separation.of(search, parts.points, image)

    def extended_term(self, separation: Separation) -> Objective:
        """What the models of the extended light are fitted to."""
        objective = Objective(self.blur, separation.extended, self._whole.penalty)
        objective.brightness = self._whole.brightness
        return objective

    def shown(self, extended: Array, parts: Separation, resolution: Resolution) -> Array:
        """On the block's own pixels, in the image's units."""
        extended = extended if parts.towers is None else extended + parts.towers
        return self._diffuse(extended, resolution) + self._drawn(parts.points, resolution)

    def finished(
        self, extended: Array, parts: Separation, resolution: Resolution, conserves_flux: bool
    ) -> tuple[Array, Callable[[], Array]]:
        """With the ``extended`` light mended in place, and the points fitted again on top of it.

        Beside the scene comes a function for its blur.
        """
        search, blur, data, fwhm = self.search, self.blur, self.search.data, self.search.model.fwhm
        ground = restore_detail(extended, blur, parts.extended, search.gain, fwhm)
        # A masked pixel must be balanced as its neighbours are, or it would show in the result.
        exposure = np.where(np.greater(data.weights, 0), data.weights, np.max(data.weights))
        noise = np.maximum(ground + data.background, 0)
        noise /= np.maximum(exposure, 1e-3)
        if parts.towers is not None:
            extended += parts.towers
            ground = blur.forward(extended)
        points, blurred = parts.points, ground
        if len(points):
            points = search.polished(points, ground, parts.trust)
            blurred = ground + search.model.blurred(points)
        residual = data.data_given(blurred)[0] - data.background - blurred
        beneath: Map = (self.floor - self._least) / self._unit
        diffuse, light = extended[blur.frame] + beneath, blurred + beneath
        added, factor = flux_balance(
            residual, parts.trust, np.sqrt(search.gain * noise), diffuse, light, fwhm
        )
        if conserves_flux:
            there = np.sum(light * data.weights, dtype=np.float64)
            added[...], factor[...] = 0, 1 + np.sum(residual * data.weights) / (there or 1)
        change = blur._as_image(added * factor + diffuse * (factor - 1))
        scene = np.maximum(self._diffuse(extended + change, resolution), self._least)
        # What the ground gains under a point, over the PSF's effective area, was the point's.
        at, area = points.nearest_in(factor.shape), 1 / float(np.sum(blur.psf**2))
        flux = np.maximum(points.flux - area * added[at], points.flux / 2)
        points = replace(points, flux=flux * factor[at])
        scene += self._drawn(points, resolution)

        def reblurred() -> Array:
            above = blur.forward(extended + change) + search.model.blurred(points)
            return np.asarray(self._unit * above + self.floor)

        return scene, reblurred

    def _diffuse(self, extended: Array, resolution: Resolution) -> Array:
        scene = self._unit * at_resolution(extended, self.blur, resolution) + self.floor
        return np.asarray(scene, self.blur.dtype)

    def _drawn(self, points: Points, resolution: Resolution) -> Map:
        if not len(points):
            return 0.0
        image = np.zeros(self.blur.image_shape, self.blur.dtype)
        covariances = self.search.covariances(points)
        if resolution is not None:
            covariances[...] = np.diag(sigmas_of(resolution, image.ndim) ** 2)
        draw(image, self.blur, points, covariances)
        return self._unit * image[self.blur.frame]
