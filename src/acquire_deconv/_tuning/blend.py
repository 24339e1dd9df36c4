"""Carry out a recipe: fit its models in turn and add up their shares."""

from time import perf_counter

import numpy as np

from acquire_deconv._tuning.flux import restore_flux
from acquire_deconv._tuning.models import MODELS
from acquire_deconv._tuning.recipe import Recipe, Stage
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._loop import Callback, Iteration, Limits, Run, Solution
from acquire_deconv.solvers.primal_dual import ScaledPrimalDual, back_projection


class Blend:
    """One run of a recipe. ``scale`` is the objective's unit, and ``gain`` a photon in that unit."""

    def __init__(
        self, objective: Objective, psf: Array, scale: float, gain: float, limits: Limits
    ) -> None:
        self._objective, self._psf, self._scale, self._gain = objective, psf, scale, gain
        self._limits, self._started = limits, perf_counter()
        self._records: list[tuple[float, float, float]] = []
        self._stopped: str | None = None

    def run(self, recipe: Recipe, x0: Array | None, callback: Callback | None) -> Solution:
        """If a limit or the callback stops it, the result is the image it had then."""
        images: dict[str | None, Array] = {
            None: back_projection(self._objective) if x0 is None else x0 / self._scale
        }
        total = self._objective.new_unknowns()[0]
        for index, stage in enumerate(recipe.stages):
            image = images[stage.model] = self._fit(
                stage, images[MODELS[stage.model].pilot], callback
            )
            if self._stopped and stage is not recipe.stages[-1]:
                total = image
                break
            total += stage.share * image
            pilots = {MODELS[later.model].pilot for later in recipe.stages[index + 1 :]}
            images = {name: kept for name, kept in images.items() if name in pilots}
            del image
        total *= self._scale
        reason = self._stopped or "Finished: every model made the iterations that were validated."
        history = dict(
            zip(("objective", "change", "seconds"), np.array(self._records).T, strict=True)
        )
        return Solution(
            total, self._records[-1][0], len(self._records), not self._stopped, reason, history
        )

    def _fit(self, stage: Stage, pilot: Array, callback: Callback | None) -> Array:
        base, tol = self._objective, self._limits.tol
        penalty = MODELS[stage.model].penalty(base.penalty.grid, stage.weight * self._gain, pilot)

        def watch(step: Iteration) -> bool:
            record = step.objective * self._scale, step.change, perf_counter() - self._started
            self._records.append(record)
            self._stopped = self._limits.reached(len(self._records), record[2])
            whole = Iteration(len(self._records), *record, lambda: step.image * self._scale)
            if callback is not None and callback(whole):
                self._stopped = "Stopped by the callback."
            return self._stopped is not None

        limits = Limits(tol=0.0, max_iter=stage.iterations) if tol is None else Limits(tol)
        solution = Run(base.with_penalty(penalty), 1.0, ScaledPrimalDual(), limits).finish(
            pilot, watch
        )
        if tol is not None and not solution.converged:
            self._stopped = self._stopped or solution.reason
        restore_flux(base, self._psf, self._gain, solution.x)
        return solution.x
