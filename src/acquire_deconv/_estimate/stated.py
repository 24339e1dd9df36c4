"""The estimator that minimises one stated objective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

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
from acquire_deconv._estimate.resolution import Resolution
from acquire_deconv._estimate.search import Search
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._types import Array
from acquire_deconv.model import Problem
from acquire_deconv.solvers._loop import Limits, solve
from acquire_deconv.solvers._table import METHODS
from acquire_deconv.solvers.primal_dual import STEADY

_RELATIVE_SMOOTHING = 0.01  # the paper's, but of a robust brightness in place of the maximum


@dataclass(frozen=True)
class StatedObjective(Estimator):
    """Minimise ``KL + weight * regularizer``. A weight or a smoothing of None is left to choose."""

    weight: float | None
    regularizer: str
    smoothing: float | None
    method: str
    conserve_flux: bool
    resolution: Resolution = None

    def measure(self, model: ForwardModel, blocks: Sequence[Readout], notes: list[str]) -> Levels:
        psf, calibration = model.psf.values, model.calibration
        levels = measure_levels(blocks, psf, calibration, notes)
        notes += note_of_pile_up(pile_up(blocks, calibration)[0])
        if self.weight is None:
            return with_noise(levels, blocks, psf, calibration, notes, floored=False)
        return levels

    def choose(self, model: ForwardModel, blocks: Sequence[Readout], terms: SearchTerms) -> Choice:
        smoothing, levels = self.smoothing, model.levels
        if smoothing is None:
            is_smoothed = METHODS[self.method]._abilities.smoothed
            smoothing = _RELATIVE_SMOOTHING * _bright_level(blocks) if is_smoothed else 0.0
        chosen = replace(self, smoothing=smoothing)
        if self.weight is not None:
            used = f"{self.regularizer} with the given weight {self.weight:.3g}"
            return Choice(chosen, levels, f"Used {used if self.weight else 'no regulariser'}.")
        validation = sampled_validation(model, blocks, terms.seed, masks_hot_pixels=False)
        search = Search(validation, terms.deadline, terms.on_trial)
        weight = search.best_weight(self.regularizer, smoothing / levels.brightness)
        return searched(replace(chosen, weight=weight), levels, search)

    def fit(
        self, model: ForwardModel, seen: Readout, defects: Defects, x0: Array | None, limits: Limits
    ) -> Fit:
        counts = model.counts(seen, defects)
        problem = Problem(
            counts.operator,
            counts.values,
            weight=self.weight or 0.0,
            regularizer=self.regularizer,
            smoothing=self.smoothing or 0.0,
            background=counts.background,
            exposure=counts.exposure,
            mask=counts.bad,
            saturated=counts.saturated,
            conserve_flux=self.conserve_flux,
            spacing=model.spacing,
        )
        solver = partial(solve, problem, self.method, x0=x0, **vars(limits))
        return of_the_scene(solver, counts, self.resolution)

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"recipe": None}

    def describe(self) -> str:
        return f"{self.regularizer} with weight {self.weight:.3g}"

    def summary(self) -> tuple[float, str]:
        return self.weight or 0.0, self.regularizer

    def tv_weights(self) -> Sequence[float]:
        return USUAL_WEIGHTS if self.weight is None else (self.weight,)

    def working_images(self, ndim: int) -> int:
        slopes, bends = ndim, ndim * (ndim + 1) // 2
        fields = 1 + slopes if self.regularizer == "tgv" else 1
        duals = {"tv": slopes, "roughness": slopes + 2, "hessian": bends, "tgv": slopes + bends + 3}
        images = 3 * fields + 4 + duals[self.regularizer]
        return images if self.method == "auto" else images + 8 * fields + 2 * slopes

    def trials(self) -> int:
        return 5 if self.weight is None else 0

    def iteration_costs(self) -> Sequence[int]:
        return [STEADY.steps] * 25  # the default stop needs from about half to four times as many


def _bright_level(blocks: Sequence[Readout]) -> float:
    """The 90th percentile of the positive pixels, which no single source moves."""
    positive = np.concatenate([b.values[b.values > 0] for b in blocks])
    return float(np.quantile(positive, 0.9)) if positive.size else 1.0
