"""Find the best weight of a model, and the best blend of models, by validation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import log, prod
from time import perf_counter

import numpy as np

from acquire_deconv._tuning.flux import restore_flux
from acquire_deconv._tuning.models import MODELS
from acquire_deconv._tuning.recipe import Recipe, Stage
from acquire_deconv._tuning.validation import Trial, Validation
from acquire_deconv._types import Array, Shape
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._regularizers import build_penalty
from acquire_deconv.solvers.primal_dual import back_projection

_RATIO, _MOST_STEPS = 2.0, 14
_PRIOR_STEPS = 2.5  # a weight this many steps from the typical one costs half a log-likelihood unit
_FEWEST_HIDDEN = 12
_LEAST_SHARE = 0.1
_NAMED_ITERATIONS = 20
T = dict(power=0.5, ridge=1.0)


@dataclass
class Search:
    """A search on one sample. ``curves`` maps each model tried to its weights and their scores."""

    validation: Validation
    psf: Array
    strides: Shape
    deadline: float
    on_trial: Callable[[], object]
    curves: dict[str, tuple[list[float], list[float]]] = field(default_factory=dict)

    @property
    def is_possible(self) -> bool:
        """Whether there are pixels enough to learn anything from."""
        return self.validation.counts.size >= _FEWEST_HIDDEN

    def best_weight(self, regularizer: str, smoothing: float) -> float:
        """For a named regulariser."""
        folds, typical = self.validation.folds, 0.3 * self.validation.gain**0.75
        if not self.is_possible:
            return typical
        starts = [back_projection(fold.objective) for fold in folds]

        def run(weight: float) -> Trial:
            problems = [
                each.with_penalty(build_penalty(regularizer, each.penalty.grid, weight, smoothing))
                for each in (fold.objective for fold in folds)
            ]
            trial = self.validation.run(weight, problems, starts, _NAMED_ITERATIONS)
            starts[:] = trial.images
            return trial

        best = self._descend(regularizer, run, typical)
        return _vertex(best.weight, *self.curves[regularizer]) * self._redundancy

    def best_recipe(self) -> Recipe:
        """Each model at its best weight, with the shares that predict best together."""
        if not self.is_possible:
            return Recipe((Stage("roughness", MODELS["roughness"].typical_weight, 10, 1.0),))
        starts = [back_projection(fold.objective) for fold in self.validation.folds]
        best: dict[str, Trial] = {}
        for name, model in MODELS.items():
            if not best or perf_counter() < self.deadline:
                pilots = starts if model.pilot is None else best[model.pilot].images
                run = partial(self._try_model, name, pilots)
                best[name] = self._descend(model.words, run, model.typical_weight)
        self.best = best
        shares = self._shares(best)
        needed = set(shares)
        for name in reversed(best):
            if name in needed and (pilot := MODELS[name].pilot):
                needed.add(pilot)
        return Recipe(
            tuple(
                Stage(
                    name, trial.weight * self._redundancy, trial.iterations, shares.get(name, 0.0)
                )
                for name, trial in best.items()
                if name in needed
            )
        )

    @property
    def _redundancy(self) -> float:
        """The final fit uses the pixels between the strides too, which add little that is new."""
        return float(prod(self.strides))

    def _try_model(self, name: str, pilots: list[Array], weight: float) -> Trial:
        model, gain = MODELS[name], self.validation.gain
        problems = [
            fold.objective.with_penalty(
                model.penalty(fold.objective.penalty.grid, weight * gain, pilot)
            )
            for fold, pilot in zip(self.validation.folds, pilots, strict=True)
        ]

        def finish(problem: Objective, image: Array) -> None:
            restore_flux(problem, self.psf, gain, image)

        return self.validation.run(weight, problems, pilots, model.most_iterations, finish)

    def _descend(self, name: str, run: Callable[[float], Trial], typical: float) -> Trial:
        """Walk along a grid of weights while the score improves."""
        weights, scores = self.curves[name] = [], []

        def attempt(step: int) -> Trial:
            trial = run(typical * _RATIO**step)
            weights.append(trial.weight)
            scores.append(trial.score)
            self.on_trial()
            return replace(trial, score=trial.score + 0.5 * (step / _PRIOR_STEPS) ** 2)

        best = attempt(0)
        for direction in (1, -1):
            step = direction
            while abs(step) <= _MOST_STEPS and perf_counter() < self.deadline:
                if not (trial := attempt(step)).score < best.score:
                    break
                best, step = trial, step + direction
            if step != direction:
                break
        return best

    def _shares(self, trials: dict[str, Trial]) -> dict[str, float]:
        """Least squares on the hidden pixels. A small share is not worth its time."""
        from scipy.optimize import nnls

        validation, names = self.validation, list(trials)
        expected = np.mean([trial.predictions for trial in trials.values()], axis=0)
        variance = validation.gain * (expected + validation.least_expected) / validation.weights
        emphasis = variance ** -T["power"]
        while True:
            predictions = np.stack([trials[name].predictions for name in names], axis=1)
            misses = (predictions - validation.counts[:, None]) * np.sqrt(emphasis)[:, None]
            spread = predictions - predictions.mean(axis=1, keepdims=True)
            # What the noise alone would make of the shares pulls them towards equality.
            squares = np.square(spread).mean(axis=1) * emphasis
            ridge = T["ridge"] * np.sqrt(np.sum(squares * emphasis * variance))
            gram = np.einsum("ij,ik->jk", misses, misses) + ridge * np.eye(len(names))
            gram = gram / (gram.max() or 1.0) + 1e-12 * np.eye(len(names))
            # With misses in place of predictions, any multiple of the shares is as good.
            root = np.linalg.cholesky(gram).T
            found = nnls(root, np.linalg.solve(root.T, np.ones(len(names))))[0]
            found /= found.sum()
            if found.min() >= _LEAST_SHARE:
                percents = np.diff(np.rint(100 * np.cumsum([0, *found])))
                return dict(zip(names, (percents / 100).tolist(), strict=True))
            del names[found.argmin()]


def _vertex(best: float, weights: list[float], scores: list[float]) -> float:
    """The minimum of the parabola through the best weight's score and its neighbours'."""
    steps = {round(log(w / best, _RATIO)): score for w, score in zip(weights, scores, strict=True)}
    if not {-1, 1} <= steps.keys() or (bend := steps[-1] - 2 * steps[0] + steps[1]) <= 0:
        return best
    return float(best * _RATIO ** np.clip(0.5 * (steps[-1] - steps[1]) / bend, -0.5, 0.5))
