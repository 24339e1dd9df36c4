"""Recipes of version 1, which are replayed but no longer chosen."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._estimate.blend import Blend
from acquire_deconv._estimate.estimator import Choice, Fit, SearchTerms, of_the_scene
from acquire_deconv._estimate.recipe_run import RecipeRun
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._types import Array
from acquire_deconv.model._problem import fixed_flux
from acquire_deconv.solvers._loop import Limits


class FirstBlend(Blend):
    """The floor is flat, the models fit all the light, and nothing is mended."""

    def choose(self, model: ForwardModel, blocks: Sequence[Readout], terms: SearchTerms) -> Choice:
        levels = model.levels
        return self._repeated(levels.with_low_floor() if self._chosen.low_floor else levels)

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
        return of_the_scene(partial(run.finish, self._chosen, x0), counts, self.resolution)
