"""The default estimator: a blend of models, with weights and shares by cross-validation."""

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
    of_the_scene,
    searched,
)
from acquire_deconv._estimate.patches import sampled_validation
from acquire_deconv._estimate.recipe import Recipe
from acquire_deconv._estimate.recipe_run import RecipeRun
from acquire_deconv._estimate.search import Search
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._types import Array
from acquire_deconv.model._problem import fixed_flux
from acquire_deconv.solvers._loop import Limits


@dataclass(frozen=True)
class Blend(Estimator):
    """Without a ``recipe``, the search is still to be made."""

    recipe: Recipe | None
    conserve_flux: bool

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
        levels, low = model.levels, model.levels.with_low_floor()
        if self.recipe is not None:
            sentence = f"Repeated the stored choice of {self.describe()}."
            return Choice(self, low if self.recipe.low_floor else levels, sentence)

        def search_with(levels: Levels) -> Search:
            validation = sampled_validation(replace(model, levels=levels), blocks, terms.seed, True)
            return Search(validation, terms.deadline, terms.on_trial)

        search = search_with(levels)
        if low.brightness > _tuned.WORTH_LOWERING * levels.brightness:
            rival = search_with(low)
            if rival.is_clearly_ahead_of(search):
                search, levels = rival, low
        recipe = replace(search.best_recipe(), low_floor=levels is low)
        return searched(replace(self, recipe=recipe), levels, search)

    def fit(
        self, model: ForwardModel, seen: Readout, defects: Defects, x0: Array | None, limits: Limits
    ) -> Fit:
        counts = model.padded(seen.values.shape).counts(seen, defects, masks_hot_pixels=True)
        objective = model.data_term(counts)
        if self.conserve_flux:
            objective.feasible = fixed_flux(objective)
        if x0 is not None:
            x0 = counts.operator._as_image(np.maximum(x0 - counts.floor, 0)).astype(model.dtype)
        run = RecipeRun(objective, model.levels.brightness, model.levels.photon, limits)
        return of_the_scene(partial(run.finish, self._chosen, x0), counts)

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

    def iterations(self) -> int | None:
        return sum(stage.iterations for stage in self._chosen.stages)
