"""Carry out a recipe: fit its models in turn and add up their shares."""

from time import perf_counter

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._estimate.flux import restore_flux
from acquire_deconv._estimate.models import MODELS
from acquire_deconv._estimate.postfilter import postfiltered
from acquire_deconv._estimate.recipe import Recipe, Stage
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._loop import Callback, Iteration, Limits, Run, Solution
from acquire_deconv.solvers.primal_dual import STEADY, Pace, PacedPrimalDual, ScaledPrimalDual
from acquire_deconv.solvers.richardson_lucy import AcceleratedRichardsonLucy


class RecipeRun:
    """One run of a recipe. ``scale`` is the objective's unit and ``gain`` a photon in that unit."""

    def __init__(self, objective: Objective, scale: float, gain: float, limits: Limits) -> None:
        self._objective, self._scale, self._gain = objective, scale, gain
        self._limits, self._started = limits, perf_counter()
        self._records: list[tuple[float, float, float]] = []
        self._stopped: str | None = None

    def finish(self, recipe: Recipe, x0: Array | None, callback: Callback | None) -> Solution:
        """If a limit or the callback stops it, the result is the image it had then."""
        fits: dict[str | None, Array | None] = {
            None: None if x0 is None else np.maximum(x0 / self._scale, _tuned.DARKEST_START)
        }
        self._pace = STEADY if recipe.version == 1 else Pace(*_tuned.PACE)
        total = self._objective.new_unknowns()[0]
        for index, stage in enumerate(recipe.stages):
            fits[stage.model] = fit = self._fit(stage, fits[MODELS[stage.model].pilot], callback)
            image = self._image(stage, fit)
            if self._stopped and stage is not recipe.stages[-1]:
                total = image
                break
            total += stage.share * image
            pilots = {MODELS[later.model].pilot for later in recipe.stages[index + 1 :]}
            fits = {name: kept for name, kept in fits.items() if name in pilots}
            del image, fit
        total *= self._scale
        reason = self._stopped or "Finished: every model made the iterations that were validated."
        history = dict(
            zip(("objective", "change", "seconds"), np.array(self._records).T, strict=True)
        )
        return Solution(
            total, self._records[-1][0], len(self._records), not self._stopped, reason, history
        )

    def _image(self, stage: Stage, unknowns: Array) -> Array:
        has_postfilter = MODELS[stage.model].has_postfilter
        return postfiltered(unknowns, self._objective) if has_postfilter else unknowns

    def _fit(self, stage: Stage, pilot: Array | None, callback: Callback | None) -> Array:
        model, tol = MODELS[stage.model], self._limits.tol
        data_term, as_validated = model.data_term(self._objective), Limits(0.0, stage.iterations)

        def watch(step: Iteration) -> bool:
            record = step.objective * self._scale, step.change, perf_counter() - self._started
            self._records.append(record)
            self._stopped = self._limits.reached(len(self._records), record[2])
            whole = Iteration(
                len(self._records), *record, lambda: self._image(stage, step.image) * self._scale
            )
            if callback is not None and callback(whole):
                self._stopped = "Stopped by the callback."
            return self._stopped is not None

        if model.penalty is None or pilot is None:
            image = (
                Run(data_term, 1.0, AcceleratedRichardsonLucy(), as_validated)
                .finish(pilot, watch)
                .x
            )
            data_term.feasible.restore_feasibility(image[None])
            restore_flux(data_term, self._gain, image)
            return image
        problem = model.problem(data_term, stage.weight * self._gain, pilot)
        method = PacedPrimalDual(self._pace) if tol is None else ScaledPrimalDual()
        solution = Run(problem, 1.0, method, as_validated if tol is None else Limits(tol)).finish(
            pilot, watch
        )
        del problem
        if tol is not None and not solution.converged:
            self._stopped = self._stopped or solution.reason
        restore_flux(data_term, self._gain, solution.x)
        return solution.x
