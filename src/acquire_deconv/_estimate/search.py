"""Find the best weight of a model, and the best blend of models, by validation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, log, nan, prod
from time import perf_counter

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._estimate.cross_validation import CrossValidation, Stopping, Trial
from acquire_deconv._estimate.models import MODELS
from acquire_deconv._estimate.recipe import Recipe, Stage
from acquire_deconv._estimate.shares import best_shares
from acquire_deconv.model._regularizers import build_penalty
from acquire_deconv.solvers.primal_dual import Pace, back_projection

_UNSEARCHED = Recipe((Stage("lucy", 0.0, 2, 1.0),))


@dataclass(frozen=True)
class WeightGrid:
    """The weights ``first * ratio**k``, for k no further from 0 than ``reach``.

    A rough search skips a weight that the last three scores show to be worse. An exact one
    follows the smallest gain downward, as a field of stars may want no weight at all. If the
    first weight's score is above ``to_beat``, no other is tried.
    """

    first: float
    ratio: float = 2.0
    reach: int = 3
    is_rough: bool = True
    to_beat: float = inf

    def prior_cost(self, step: int) -> float:
        """Added to a score. Where the hidden pixels are too few to tell, the larger weight wins."""
        if not self.is_rough:
            return 0.5 * (max(step, 0) / _tuned.PRIOR_STEPS) ** 2
        return 0.5 * (step / _tuned.PRIOR_STEPS) ** 2 - _tuned.CHANCE * step


@dataclass
class Search:
    """A search on one sample. ``curves`` maps each model tried to its weights and their scores."""

    validation: CrossValidation
    deadline: float
    on_trial: Callable[[], object]
    curves: dict[str, tuple[list[float], list[float]]] = field(default_factory=dict)
    _best: dict[str, Trial] = field(default_factory=dict)
    _seeks_misfits: bool = True

    @property
    def is_possible(self) -> bool:
        """Whether there are pixels enough to learn anything from."""
        return self.validation.counts.size >= _tuned.FEWEST_HIDDEN

    def best_weight(self, regularizer: str, smoothing: float) -> float:
        """For a named regulariser."""
        folds, typical = self.validation.folds, 0.3 * self.validation.gain**0.75
        if not self.is_possible:
            return float(typical)
        starts = [back_projection(fold.objective) for fold in folds]

        def run(weight: float) -> Trial:
            problems = [
                each.with_penalty(build_penalty(regularizer, each.penalty.grid, weight, smoothing))
                for each in (fold.objective for fold in folds)
            ]
            trial = self.validation.run(weight, problems, starts, Stopping(*_tuned.NAMED_TRIAL))
            starts[:] = trial.images
            return trial

        grid = WeightGrid(typical, reach=20, is_rough=False)
        best = self._descend(regularizer, run, grid)
        return _vertex(best.weight, grid.ratio, *self.curves[regularizer]) * self._redundancy

    @cached_property
    def _lucy(self) -> Trial:
        trial = self.validation.run_lucy(self._is_late)
        if self._seeks_misfits and self.validation.silence_misfits(trial.predictions):
            return self.validation.run_lucy(self._is_late)
        return trial

    def is_clearly_ahead_of(self, other: "Search", share: float) -> bool:
        """Whether the first model predicts better here than on another reading of the sample.

        The lead must pass this ``share`` of the misfit that noise does not account for.
        """
        if not self.is_possible:
            return False
        score, mine, theirs = other._lucy.score, self.validation, other.validation
        if mine.counts.size == theirs.counts.size:  # or the scores would not compare
            mine.emphasis, mine.votes, self._seeks_misfits = theirs.emphasis, theirs.votes, False
        misfit = max(self._lucy.score - mine.counts.size / 2, 0)
        return self._lucy.score + 2 * _tuned.CLEAR_LEAD + share * misfit < score

    def best_recipe(self) -> Recipe:
        """Each model at its best weight, with the shares that predict best together."""
        if not self.is_possible:
            return _UNSEARCHED
        self._tune_models()
        trials = self._best
        shares = best_shares(self.validation, {name: t.predictions for name, t in trials.items()})
        needed = set(shares)
        for name in reversed(trials):
            if name in needed and (pilot := MODELS[name].pilot):
                needed.add(pilot)
        stages = (
            Stage(name, trial.weight * self._redundancy, trial.iterations, shares.get(name, 0.0))
            for name, trial in trials.items()
            if name in needed
        )
        return Recipe(tuple(stages))

    def _tune_models(self) -> None:
        """What suits one model says which weight suits the next."""
        best = self._best
        best["lucy"] = self._lucy
        self.on_trial()
        axes = len(self.validation.folds[0].objective.penalty.grid.axes)
        first = _tuned.FIRST_SMOOTH_WEIGHT[max(axes, 1)] / best["lucy"].iterations
        self._tune("smooth", WeightGrid(first, 3.0, 5))
        if "smooth" not in best:
            return
        smooth, is_small = best["smooth"], self.validation.counts.size < _tuned.SMALL_SAMPLE
        curved, flat = (
            factor * smooth.weight**power for factor, power in _tuned.FROM_SMOOTH_WEIGHT
        )
        self._tune("curvature", WeightGrid(curved, reach=0))
        self._tune("variation", WeightGrid(flat, to_beat=inf if is_small else smooth.score))
        if "variation" not in best:
            return
        if best["variation"].score + _tuned.CLEAR_LEAD < min(
            best["smooth"].score, best["curvature"].score
        ):
            self._tune("edges", WeightGrid(_tuned.EDGES_WEIGHT, reach=2))
        again = WeightGrid(best["curvature"].weight, reach=0)
        self._tune("spots", again)
        if min(best, key=lambda name: best[name].score) not in ("curvature", "variation", "edges"):
            self._tune("points", again)
        # A little of the wrong one would do harm that the hidden pixels cannot show.
        if "points" in best:
            del best[max("spots", "points", key=lambda name: best[name].score)]

    @property
    def _redundancy(self) -> float:
        """The final fit uses the pixels that share their noise too, which add little."""
        return float(prod(self.validation.correlation_lengths))

    def _is_late(self) -> bool:
        return perf_counter() > self.deadline

    def _tune(self, name: str, grid: WeightGrid) -> None:
        if self._is_late():
            return
        model, validation = MODELS[name], self.validation
        pilots = self._best[model.pilot or ""].images
        stopping = Stopping(*_tuned.MODEL_TRIAL, Pace(*_tuned.PACE))
        data_terms = [model.data_term(fold.objective) for fold in validation.folds]

        def run(weight: float) -> Trial:
            problems = [
                model.problem(data_term, weight * validation.gain, pilot)
                for data_term, pilot in zip(data_terms, pilots, strict=True)
            ]
            return validation.run(weight, problems, pilots, stopping, restores_flux=True)

        self._best[name] = self._descend(model.words, run, grid)

    def _descend(self, name: str, run: Callable[[float], Trial], grid: WeightGrid) -> Trial:
        """Walk along the grid while the score improves."""
        weights, scores = self.curves[name] = [], []
        costs: dict[int, float] = {}

        def attempt(step: int) -> Trial:
            trial = run(grid.first * grid.ratio**step)
            weights.append(trial.weight)
            scores.append(trial.score)
            self.on_trial()
            costs[step] = trial.score + grid.prior_cost(step)
            return trial

        def is_promising(step: int, direction: int) -> bool:
            last, before, earlier = (costs.get(step - k * direction, nan) for k in (1, 2, 3))
            rises = grid.is_rough and 2 * last - 3 * before + earlier > 0.3 * (before - last)
            return abs(step) <= grid.reach and not rises and not self._is_late()

        best = attempt(0)
        if best.score > grid.to_beat:
            return best
        for direction in (-1, 1) if grid.first < _tuned.SMALL_WEIGHT else (1, -1):
            step = direction
            while is_promising(step, direction):
                trial = attempt(step)
                if not costs[step] < costs[step - direction]:
                    break
                best, step = trial, step + direction
            if step != direction:
                break
        return best


def _vertex(best: float, ratio: float, weights: list[float], scores: list[float]) -> float:
    """The minimum of the parabola through the best weight's score and its neighbours'."""
    steps = {round(log(w / best, ratio)): score for w, score in zip(weights, scores, strict=True)}
    if not {-1, 1} <= steps.keys() or (bend := steps[-1] - 2 * steps[0] + steps[1]) <= 0:
        return best
    return float(best * ratio ** np.clip(0.5 * (steps[-1] - steps[1]) / bend, -0.5, 0.5))
