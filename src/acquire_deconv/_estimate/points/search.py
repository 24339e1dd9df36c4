"""Find the points of a block. Each decision rests on nearby pixels and the frame's population."""

from dataclasses import replace

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._estimate.points.fit import PointFit
from acquire_deconv._estimate.points.model import PointModel
from acquire_deconv._estimate.points.peaks import PeakFinder
from acquire_deconv._estimate.points.population import (
    Population,
    chance_of_a_point,
    is_trail,
    stands_clear,
    stands_out,
)
from acquire_deconv._estimate.points.saturated import SaturatedRegions
from acquire_deconv._estimate.points.table import Points, neighbours
from acquire_deconv._types import Array, Map
from acquire_deconv.model._likelihood import Likelihood


class PointSearch:
    """Peaks are fitted, split if they are double, and kept if they prove to be points."""

    def __init__(
        self, model: PointModel, data: Likelihood, gain: float, population: Population
    ) -> None:
        self.model, self.data, self.gain, self.population = model, data, gain, population
        self._known, self._regions = data.uncensored(), SaturatedRegions(model, data)
        self._models = {0: model}  # by how much further their stamps reach

    @property
    def _usual(self) -> Array:
        return np.asarray(np.zeros((self.data.counts.ndim,) * 2) + (self.population.spread or 0.0))

    def brightest(self, count: int) -> Points:
        """The highest peaks, of whatever shape."""
        if not self._can_tell:
            return self._none
        peaks = self._finder.find(
            self._light(self._saturated()), _tuned.FAINTEST_POINT, self._usual
        )[0]
        return self.settled(peaks[np.argsort(-peaks.signal_to_noise)[:count]], 3)

    def find(self) -> Points:
        """In a star field all that may be points; elsewhere those that are beyond doubt."""
        if not self._can_tell:
            return self._none
        finder, least, cores = self._finder, _tuned.FAINTEST_POINT, self._saturated()
        if not self.population.is_star_field:
            peaks, sharp = finder.find(self._light(cores), _tuned.FAINTEST_LONE_POINT, self._usual)
            peaks = Points.joined(cores, peaks[sharp > _tuned.LEAST_SHARPNESS])
            points = self.settled(peaks, _tuned.POINT_STEPS)
            points = points[stands_clear(points) & self._are_narrow(points)]
            # A trailed star is long too, but one point fits it.
            is_odd = points.misfit > _tuned.PAIR_MISFIT
            if len(halves := self._split(points[is_odd])) == is_odd.sum():
                return points
            return self.settled(Points.joined(points[~is_odd], halves), 2 * _tuned.POINT_STEPS)
        peaks = finder.find(self._light(cores), least, self._usual)[0]
        points = self.settled(Points.joined(cores, peaks), 3)
        tried = points.position
        for _ in range(_tuned.SEARCH_ROUNDS if len(points) else 0):
            peaks = finder.find(self.model.blurred(points), least, self._usual)[0]
            points = self._split(points)
            new, old = neighbours(np.r_[peaks.position, tried], 0.5 * self.model.fwhm)
            peaks = peaks[~np.isin(np.arange(len(peaks)), new[old >= len(peaks)])]
            points, tried = Points.joined(points, peaks), np.r_[tried, peaks.position]
            if not points.unsettled.any():
                break
            points = self.settled(points, _tuned.POINT_STEPS)
        may_be = self._excess(points)[:, -1] - 2 * points.spread_error < _tuned.WIDEST
        may_be &= (self._chances(points) > 0.5) & (self._regions.radius_at(points) == 0)
        is_point = stands_clear(points) & (may_be | self._are_narrow(points))
        return points[is_point & ~self._are_pieces(points)]

    def _are_pieces(self, points: Points) -> Array:
        """Of a resolved object, such as a galaxy's core, which enough points fit as well as it.

        One stands on curved ground, the object's skirt, and has company or cannot prove narrow.
        """
        first, second = neighbours(points.position, 1.5 * self.model.fwhm)
        alike = points.flux[first] < _tuned.PIECE_FLUX * points.flux[second]
        first, second = first[alike], second[alike]
        is_curved = points.bend > np.maximum(_tuned.PIECE_BEND, 2 / points.signal_to_noise.clip(1))
        is_piece = is_curved & (points.spread_error > _tuned.RESOLVED_SPREAD / 2)
        for _ in range(2):
            is_piece[first[(is_piece | is_curved)[second] | is_curved[first]]] = True
        return np.asarray(is_piece)

    def quietness(self, points: Points) -> float:
        """The variance that the peaks' filter finds beside the points, over what it expects."""
        return self._finder.quietness(self._light(points)) if self._can_tell else 1.0

    def _saturated(self) -> Points:
        """The saturated regions whose wings are those of a point."""
        cores = self.settled(self._regions.guesses(self._usual), 2 * _tuned.POINT_STEPS)
        return cores[stands_clear(cores) & self._are_narrow(cores)]

    def _light(self, points: Points) -> Map:
        return self.model.blurred(points) if len(points) else 0.0

    def settled(self, points: Points, steps: int) -> Points:
        """After at most so many steps; those that fade, merge or leave the frame are dropped."""
        model, shape = self.model, self.model.blur.data_shape
        for _ in range(steps):
            moving = points.unsettled.copy()
            first, second = neighbours(points.position, np.maximum(model.reach, 1))
            moving[first[moving[second]]] = True
            if not moving.any():
                break
            some, rest = points[moving], points[~moving]
            points = Points.joined(rest, self.step(some, self._light(rest)))
            place, flux = points.position, points.flux
            kept = points.signal_to_noise > 0.8 * _tuned.FAINTEST_POINT
            kept &= np.all((place > -1 - model.sigma) & (place < shape + model.sigma), axis=1)
            first, second = neighbours(place, _tuned.CLOSEST_PAIR * model.fwhm)
            is_fainter = (flux[first] < flux[second]) | (flux[first] == flux[second]) & (
                first < second
            )
            kept[first[is_fainter]] = False
            first, second = neighbours(place, np.maximum(model.reach, 1))
            points.unsettled[first[~kept[second]]] = True
            points = points[kept]
        return points

    def step(self, points: Points, others: Map, ground: Array | None = None) -> Points:
        """In a star field a point has the usual spread, unless its pixels clearly say otherwise."""
        radii, leeway = (
            self._regions.radius_at(points),
            np.full(len(points), _tuned.RESOLVED_SPREAD),
        )
        apart = np.abs(points.free_spread - self._usual).max(axis=(1, 2))
        least = max(self.population.scatter, _tuned.LEAST_LEEWAY)
        held = np.clip(apart - 2.5 * points.spread_error, least, leeway)
        leeway = np.where(self.population.is_star_field | (radii > 0), held, leeway)
        # The spreads of a close pair cannot be told from its separation.
        leeway[neighbours(points.position, 1.5 * self.model.fwhm)[0]] = _tuned.LEAST_LEEWAY / 4
        light, moved = self.model.blurred(points) + others, []
        for radius in np.unique(radii).tolist():
            if radius not in self._models:
                self._models[radius] = PointModel(self.model.blur, radius)
            fit, rows = PointFit(self._models[radius], self._known, self.gain), radii == radius
            moved.append(fit.step(points[rows], self._usual, leeway[rows], light, ground))
        return Points.joined(*moved)

    def polished(self, points: Points, ground: Array, trust: Map) -> Points:
        """Fitted on the extended light. Each also takes what that left for lack of ``trust``."""
        for _ in range(2):
            points = self.step(points, 0.0, ground)
        blur, data, light = self.model.blur, self._known, self.model.blurred(points)
        left = (data.counts - data.background - ground - light) / np.maximum(
            light, 1e-3 * self.gain
        )
        shares = blur.adjoint(left * (1 - trust) * np.greater(data.weights, 0))[blur.frame]
        at = points.nearest_in(shares.shape)
        return replace(points, flux=points.flux * (1 + shares[at].clip(-0.9, 1)))

    def covariances(self, points: Points) -> Array:
        """In pixels²: each one's spread, widened by the doubt about its place and its nature."""
        doubt = np.where(self._are_narrow(points), 0, 1 - self._chances(points))
        added = _tuned.RESOLVED_SPREAD * doubt + 2 / np.maximum(points.signal_to_noise, 3) ** 2
        # A point that is drawn too narrow is further from the truth than one drawn too wide.
        added += np.clip(self.population.doubt, 0, points.spread_error)
        spread = points.spread + added[:, None, None] * np.eye(len(self._usual))
        return np.asarray(spread * np.outer(self.model.sigma, self.model.sigma))

    @property
    def _can_tell(self) -> bool:
        """Whether the frame holds a stamp's worth of pixels, and the PSF spreads a point at all."""
        model = self.model
        is_wide = model.fwhm[model.axes].max(initial=0) > _tuned.NARROWEST_PSF
        return bool(is_wide and self.data.counts.size >= len(model.offsets))

    @property
    def _none(self) -> Points:
        return Points.guessed(np.zeros((0, len(self._usual))), np.zeros(0), self._usual)

    @property
    def _finder(self) -> PeakFinder:
        return PeakFinder(self.model, self._known, self.gain)

    def _excess(self, points: Points) -> Array:
        """Over the usual spread, along each point's own axes, from least to most."""
        axes = self.model.axes
        return np.linalg.eigvalsh((points.free_spread - self._usual)[:, axes][:, :, axes])

    def _chances(self, points: Points) -> Array:
        excess = self._excess(points).mean(axis=1)
        return chance_of_a_point(excess, points.spread_error, self.population.share)

    def _are_narrow(self, points: Points) -> Array:
        """Beyond doubt. One that towers over its ground may be wider, as under a poor PSF.

        A saturated one has only its wings to show, which must fit closely.
        """
        excess, error = self._excess(points), points.spread_error
        if_round = np.clip(1.3 * excess[:, 0] + 0.25, _tuned.WIDEST_BRIGHT, _tuned.WIDEST_ROUND)
        widest = np.where(is_trail(points, excess), _tuned.WIDEST_ROUND, if_round)
        is_narrow = excess[:, -1] + 3 * error < np.where(stands_out(points), widest, _tuned.WIDEST)
        fits = (excess[:, -1] - 2 * error < _tuned.WIDEST) & (points.misfit < _tuned.WING_MISFIT)
        return np.asarray(np.where(self._regions.radius_at(points) > 0, fits, is_narrow))

    def _split(self, points: Points) -> Points:
        """Each that is long but not broad becomes two, along its length."""
        widths, directions = np.linalg.eigh(points.free_spread - self._usual)
        length = widths[:, -1]
        breadth = self._excess(points)[:, 0].clip(0) * (len(self.model.axes) > 1)
        least = max(_tuned.LEAST_ELONGATION, 3 * self.population.scatter)
        # A round one may be three stars in a crowd, but is a galaxy where many peaks are resolved.
        roundness = np.clip(2.2 * (1 - self.population.share), 0.5, 1)
        double = length - roundness * breadth > np.maximum(least, 4 * points.spread_error)
        double &= (breadth < _tuned.WIDEST * (1 + length)) & (points.bend < _tuned.MOST_BEND)
        double &= self._regions.radius_at(points) == 0
        # The frame's edge hides half of a point, and with it the proof that it is one.
        inside = np.minimum(
            points.position, np.subtract(self.data.counts.shape, 1) - points.position
        )
        double &= np.all((inside > self.model.sigma / 2)[:, self.model.axes], axis=1)
        apart = directions[double, :, -1] * np.sqrt(length[double, None].clip(max=2))
        whole, apart = points[double], apart * self.model.sigma
        halves = (
            Points.guessed(whole.position + way, whole.flux / 2, self._usual)
            for way in (apart, -apart)
        )
        return Points.joined(points[~double], *halves)
