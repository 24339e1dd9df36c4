"""The default estimator: points, and a blend of models for the extended light above a floor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.levels import (
    Levels,
    measure_levels,
    note_of_pile_up,
    pile_up,
    with_noise,
)
from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._estimate.estimator import (
    USUAL_WEIGHTS,
    Choice,
    Estimator,
    Fit,
    SearchTerms,
    searched,
    showing,
)
from acquire_deconv._estimate.models import MODELS
from acquire_deconv._estimate.recipe import Recipe, Stage
from acquire_deconv._estimate.recipe_run import RecipeRun
from acquire_deconv._estimate.resolution import Resolution
from acquire_deconv._estimate.sample import Sample
from acquire_deconv._estimate.scene import Scene
from acquire_deconv._estimate.search import Search
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._types import Array
from acquire_deconv.solvers._loop import Limits

# For the time left: a recipe of middling length, and the blurs that finding points takes.
_USUAL_RECIPE = Recipe((Stage("lucy", 0.0, 15), Stage("smooth", 1.0, 22, 1.0)))
_POINTS_COST = 50


@dataclass(frozen=True)
class Blend(Estimator):
    """Without a ``recipe``, the search is still to be made. docs/choosing.md has the equations."""

    recipe: Recipe | None
    conserve_flux: bool
    resolution: Resolution = None
    repairs = True

    @property
    def _chosen(self) -> Recipe:
        assert self.recipe is not None, "choose comes first"
        return self.recipe

    def measure(self, model: ForwardModel, blocks: Sequence[Readout], notes: list[str]) -> Levels:
        psf, calibration = model.psf.values, model.calibration
        levels = measure_levels(blocks, psf, calibration, notes)
        levels = with_noise(levels, blocks, psf, calibration, notes, floored=True)
        ceiling, is_common = pile_up(blocks, calibration)
        notes += note_of_pile_up(ceiling if is_common else None)
        return levels if is_common else replace(levels, saturation=ceiling)

    def choose(self, model: ForwardModel, blocks: Sequence[Readout], terms: SearchTerms) -> Choice:
        sample, is_hazy = Sample(model, blocks), model.psf.haze is not None
        levels, low = sample.levels, sample.levels.with_low_floor(is_hazy)
        if self.recipe is not None:
            return replace(
                self._repeated(low if self.recipe.low_floor else levels), notes=sample.notes
            )
        search = Search(sample.validation(levels, terms.seed), terms.deadline, terms.on_trial)
        if low.brightness > _tuned.WORTH_LOWERING * levels.brightness:
            rival = Search(sample.validation(low, terms.seed), terms.deadline, terms.on_trial)
            if rival.is_clearly_ahead_of(search, is_hazy * _tuned.LEAD_IN_HAZE):
                search, levels = rival, low
        recipe = replace(search.best_recipe(), low_floor=levels is low)
        return replace(searched(replace(self, recipe=recipe), levels, search), notes=sample.notes)

    def _repeated(self, levels: Levels) -> Choice:
        return Choice(self, levels, f"Repeated the stored choice of {self.describe()}.")

    def fit(
        self, model: ForwardModel, seen: Readout, defects: Defects, x0: Array | None, limits: Limits
    ) -> Fit:
        scene, unit = Scene(model, seen, defects), model.levels.brightness
        parts = scene.separated()
        if x0 is not None:
            x0 = scene.blur._as_image(np.maximum(x0 - scene.floor, 0)).astype(model.dtype)
        run = RecipeRun(scene.extended_term(parts), unit, model.levels.photon, limits)
        return showing(
            partial(run.finish, self._chosen, x0),
            lambda x: scene.shown(x / unit, parts, self.resolution),
            lambda x: scene.finished(x / unit, parts, self.resolution, self.conserve_flux),
            scene.bad,
        )

    def stored(self) -> dict[str, Any]:
        return {"recipe": self.recipe}

    def describe(self) -> str:
        return self._chosen.describe()

    def summary(self) -> tuple[float, str]:
        return self._chosen.leading_weight, "blend"

    def tv_weights(self) -> Sequence[float]:
        return USUAL_WEIGHTS

    def working_images(self, ndim: int) -> int:
        # Beside a second-order model's own arrays: the sum, the pilots and the maps of weights.
        return ndim * (ndim + 1) // 2 + 20

    def trials(self) -> int:
        return 0 if self.recipe else 11

    def iteration_costs(self) -> Sequence[int]:
        costs = [
            1 if MODELS[stage.model].penalty is None else _tuned.PACE[0]
            for stage in (self.recipe or _USUAL_RECIPE).stages
            for _ in range(stage.iterations)
        ]
        return [_POINTS_COST + costs[0], *costs[1:]]
