"""What the default learns of a whole image from its sample: the points, and then the floor."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from math import prod, sqrt

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.dark import LocalMeans
from acquire_deconv._detector.levels import Levels
from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._detector.repairs import masked
from acquire_deconv._estimate.cross_validation import CrossValidation
from acquire_deconv._estimate.floor import with_floor
from acquire_deconv._estimate.patches import for_search, patch_regions
from acquire_deconv._estimate.points.population import Population, population_of
from acquire_deconv._estimate.points.table import Points
from acquire_deconv._estimate.scene import Scene
from acquire_deconv._estimate.separation import Separation
from acquire_deconv._estimate.towers import Light, find_towers
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._kernels.parallel import share_out
from acquire_deconv.model._blur import Blur


class Sample:
    """``levels`` are the model's, with the population of points and the floor under the rest."""

    _points: Sequence[Points]
    _lights: Sequence[Light]
    _noises: Sequence[float]

    def __init__(self, model: ForwardModel, blocks: Sequence[Readout]) -> None:
        self._model, self._blocks, self.notes = for_search(model, blocks), blocks, list[str]()
        blur = self._separate()
        if model.levels.gain:
            self._leave_out_towers(blur)
        self.levels = self._model.levels
        if model.levels.gain and any(light.good.any() for light in self._lights):
            self.levels = self._floored(self.levels)

    def _leave_out_towers(self, blur: Blur) -> None:
        """And saturated regions, with all that their light disturbs."""
        levels, noise = self._model.levels, float(np.median(self._noises))
        glare, towers = find_towers(self._lights, blur, noise, levels.gain)
        if not any(zone.any() for zone in glare):
            return
        if rest := [block for block in map(masked, self._blocks, glare) if block.good().any()]:
            self._model = replace(self._model, levels=replace(levels, towers=tuple(towers or ())))
            self._blocks = rest
            self._separate()

    def _separate(self) -> Blur:
        """Take the points out of each block. Returns a blur that fits them all."""
        scenes = self._with_population()
        # Shared noise cannot be measured apart from a crowded scene, but what the points leave
        # is a bound on it, which falls as more of them are found.
        most = prod(self._model.levels.correlation_lengths)
        for _ in range(_tuned.QUIETING_ROUNDS if most > 1 else 0):
            before, search = self._model.levels.redundancy, scenes[len(scenes) // 2].search
            after = float(np.clip(before * search.quietness(search.find()), 0.01, most))
            self._model = replace(self._model, levels=replace(self._model.levels, redundancy=after))
            scenes = self._with_population()
            if after > 0.7 * before:
                break
        blur, waiting = scenes[-1].blur, dict(enumerate(scenes))
        del scenes  # so that each is freed in its turn
        parts = share_out(lambda index: self._taken_apart(waiting.pop(index)), list(waiting))
        self._points, self._lights, self._noises = zip(*parts, strict=True)
        return blur

    def validation(self, levels: Levels, seed: int) -> CrossValidation:
        """Of the extended light, above the floor of these levels."""
        model, patches = replace(self._model, levels=levels), []
        scale = self._model.levels.brightness / levels.brightness
        for index, region in patch_regions([light[:2] for light in self._lights]):
            scene = Scene(model, self._blocks[index].part(region), Defects())
            points = self._points[index]
            position = points.position - [part.start for part in region]
            points = replace(points, position=position, flux=scale * points.flux)
            patches.append(scene.extended_term(Separation.of(scene.search, points)))
        return CrossValidation(patches, levels.photon, levels.correlation_lengths, seed)

    def _with_population(self) -> list[Scene]:
        """The blocks' scenes, and the model, once they know what the brightest peaks say."""
        scenes = [Scene(self._model, seen, Defects()) for seen in self._blocks]
        count = max(_tuned.CENSUS // len(scenes), _tuned.CENSUS // 8)
        for scene in scenes:
            scene.search.population = Population()
        peaks = Points.joined(*share_out(lambda scene: scene.search.brightest(count), scenes))
        population = population_of(peaks, scenes[0].search.model.axes)
        for scene in scenes:
            scene.search.population = population
        levels = replace(self._model.levels, points=astuple(population))
        self._model = replace(self._model, levels=levels)
        return scenes

    def _taken_apart(self, scene: Scene) -> tuple[Points, Light, float]:
        """Its points, the light that they leave, and the noise of that."""
        parts, levels = Separation.of(scene.search, scene.search.find()), self._model.levels
        data = parts.extended
        light = (data.counts - data.background) * levels.brightness + scene.floor
        good = np.greater(parts.trust, 0.4)
        noise = sqrt(levels.gain * levels.brightness * np.median(data.counts))
        return parts.points, Light(light, np.broadcast_to(good, light.shape), data.censored), noise

    def _floored(self, levels: Levels) -> Levels:
        # Measured from the lowest counts, so that a subtracted sky changes nothing.
        zero = max(levels.shift, 0) * any(light.values.min() < 0 for light in self._lights)
        blocks = zip(self._lights, self._blocks, strict=True)
        parts = [(v + zero, good, seen.origin) for (v, good, _), seen in blocks if good.any()]
        means = LocalMeans.of(parts, self._model.psf.values).less(zero)
        given = min(float(np.min(seen.background)) for seen in self._blocks)
        is_given = any(np.any(seen.background) for seen in self._blocks)
        is_known = is_given or self._model.calibration.background == "auto"
        known = levels.background + given if is_known else None
        floored = with_floor(levels, means, known, float(np.median(self._noises)))
        if is_given and floored.background < 0:
            self.notes.append(
                "most of the image is darker than the given background, so that was lowered by "
                f"{-floored.background:.3g}"
            )
        return floored
