"""Cross-validation: fit with a fifth of the pixels hidden, and score their prediction."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count, islice
from math import inf, prod, sqrt
from typing import NamedTuple

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import dimensions_of, odd_window, running
from acquire_deconv._estimate.flux import restore_flux
from acquire_deconv._estimate.postfilter import blur_of
from acquire_deconv._kernels import vectors
from acquire_deconv._kernels.parallel import over_pixels, share_images
from acquire_deconv._types import Array, Shape
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers.primal_dual import STEADY, Pace, PrimalDual, back_projection
from acquire_deconv.solvers.richardson_lucy import accelerated_iterates


class Fold:
    """A patch of the image, divided into pixels to fit and pixels to predict."""

    def __init__(self, patch: Objective, fitted: Array, hidden: Array) -> None:
        data, shape = patch.likelihood, fitted.shape
        self._hidden = np.flatnonzero(hidden)
        side = _tuned.AREA_SIDES[dimensions_of(shape)]
        self.areas = np.ravel_multi_index([index // side for index in np.nonzero(hidden)], shape)
        self.counts, self.background, self.weights = (
            np.broadcast_to(values, shape)[hidden].astype(np.float64)
            for values in (data.counts, data.background, data.weights)
        )
        training = replace(data, weights=(data.weights * fitted).astype(patch.dtype))
        # An operator holds working memory, and folds run side by side.
        self.objective = Objective(copy(patch.operator), training, patch.penalty)
        self.objective.brightness = patch.brightness

    def predict(self, problem: Objective, image: Array) -> Array:
        """The expected counts of the hidden pixels."""
        blurred = problem.operator.forward(image).ravel()[self._hidden]
        return np.asarray(np.maximum(blurred, 0) + self.background)


@dataclass(frozen=True, eq=False)
class Trial:
    """One model at one weight: its image in each fold, its predictions and their score."""

    weight: float
    images: list[Array]
    iterations: int
    predictions: Array
    score: float


class Stopping(NamedTuple):
    """A trial ends after so many iterations, or at this relative change in one."""

    iterations: int
    change: float
    pace: Pace = STEADY


def _clear_of_saturation(patch: Objective) -> Array | bool:
    """Where pixels may be hidden. The steep rim of a saturated region would make the choice."""
    if (censored := patch.likelihood.censored) is None:
        return True
    clear = ~running(np.maximum, censored, odd_window(blur_of(patch).psf, 5, 9))
    return clear if clear.mean() > 0.2 else ~censored


class CrossValidation:
    """The folds of a sample. ``gain`` is the size of a photon in the sample's units.

    Where neighbours share their noise, only pixels ``correlation_lengths`` apart are used at all.
    """

    def __init__(
        self,
        patches: Sequence[Objective],
        gain: float,
        correlation_lengths: Shape,
        seed: int,
        most_folds: int | None = None,
    ) -> None:
        self.gain, self.folds = gain, list[Fold]()
        self.correlation_lengths = correlation_lengths
        random = np.random.default_rng(seed)
        pixels = sum(prod(patch.operator.image_shape) for patch in patches)
        turns = min(max(_tuned.PIXELS_WORTH_REPEATING // pixels, 1), _tuned.MOST_FOLDS)
        turns = max(turns, _tuned.SMALL_SAMPLE * _tuned.GROUPS // pixels)
        self._in_each_fold = partial(share_images, pixels=pixels // max(len(patches), 1))
        areas, turns = [], min(turns, most_folds or _tuned.GROUPS)
        for number, patch in enumerate(patches):
            shape = patch.operator.data_shape
            usable = np.zeros(shape, bool)
            usable[tuple(slice(None, None, length) for length in correlation_lengths)] = True
            usable &= np.greater(patch.likelihood.weights, 0)
            known = _clear_of_saturation(patch)
            groups = random.integers(_tuned.GROUPS, size=shape)
            for group in range(turns):
                hidden = usable & known & (groups == group)
                fitted = usable & ~hidden
                if fitted.any() and hidden.any():
                    self.folds.append(Fold(patch, fitted, hidden))
                    areas.append(self.folds[-1].areas * len(patches) + number)
        self._areas = np.unique(np.concatenate([[], *areas]), return_inverse=True)[1]
        self.counts = np.concatenate([[], *(fold.counts for fold in self.folds)])
        self.weights = np.concatenate([[], *(fold.weights for fold in self.folds)])

    def run(
        self,
        weight: float,
        problems: Sequence[Objective],
        starts: Sequence[Array],
        stopping: Stopping,
        restores_flux: bool = False,
    ) -> Trial:
        """Fit every fold's problem until the images settle, and score them."""
        fits = [_Fit(*each, stopping.pace) for each in zip(problems, starts, strict=True)]
        for iterations in count(1):
            moved, size = np.sum(self._in_each_fold(_Fit.advance, fits), axis=0)
            is_settled = iterations > 2 and moved <= stopping.change**2 * size
            if is_settled or iterations >= stopping.iterations:
                break
        images = [fit.image for fit in fits]
        return self._scored(weight, problems, images, iterations, restores_flux)

    def run_lucy(self, is_late: Callable[[], bool]) -> Trial:
        """Iterate until the predictions worsen, and return the best."""
        runs = [accelerated_iterates(fold.objective) for fold in self.folds]

        def advance(steps: int, index: int) -> tuple[Array, Array]:
            fold, image = self.folds[index], next(islice(runs[index], steps - 1, None))
            return image.copy(), fold.predict(fold.objective, image)

        best, done = Trial(0.0, [], 0, self.counts, inf), 0
        while done <= min(1.4 * best.iterations + 1, _tuned.MOST_LUCY) and not (done and is_late()):
            steps = max(round(0.2 * done), 1)
            advanced = self._in_each_fold(partial(advance, steps), range(len(runs)))
            images, parts = zip(*advanced, strict=True)
            predictions, done = np.concatenate(parts), done + steps
            if (score := self.score(predictions)) + _tuned.CHANCE < best.score:
                best = Trial(0.0, list(images), done, predictions, score)
        problems = [fold.objective for fold in self.folds]
        return self._scored(0.0, problems, best.images, best.iterations, restores_flux=True)

    def _scored(
        self,
        weight: float,
        problems: Sequence[Objective],
        images: list[Array],
        iterations: int,
        restores_flux: bool,
    ) -> Trial:
        def predict(index: int) -> Array:
            if restores_flux:
                restore_flux(problems[index], self.gain, images[index])
            return self.folds[index].predict(problems[index], images[index])

        predictions = np.concatenate(self._in_each_fold(predict, range(len(images))))
        return Trial(weight, images, iterations, predictions, self.score(predictions))

    def score(self, predictions: Array) -> float:
        """Minus the log-likelihood of the hidden pixels, less its least possible value."""
        return float(np.sum(self._losses(predictions) * self.emphasis))

    def _losses(self, predictions: Array) -> Array:
        expected, counts = predictions + self.least_expected, self.counts + self.least_expected
        loss = self.weights * (counts * np.log(counts / expected) + expected - counts) / self.gain
        tamed = 2 * np.sqrt(_tuned.SCORE_OUTLIER * np.maximum(loss, 0)) - _tuned.SCORE_OUTLIER
        return np.asarray(np.where(loss > _tuned.SCORE_OUTLIER, tamed, loss))

    @cached_property
    def emphasis(self) -> Array:
        """Bright pixels count for more in the score, as an image's error lies mostly there."""
        emphasis = np.sqrt(self._rough + self.least_expected) * self.votes
        return np.asarray(emphasis / emphasis.mean())

    @cached_property
    def votes(self) -> Array:
        """Below 1 in the few areas that have so much to gain that they would decide for all."""
        losses = self._losses(self._rough) * np.sqrt(self._rough + self.least_expected)
        stakes = np.maximum(np.bincount(self._areas, losses), 1e-30)
        most = _tuned.MOST_STAKE * np.quantile(stakes, _tuned.ORDINARY_STAKE)
        return np.asarray(np.minimum(most / stakes, 1)[self._areas])

    def silence_misfits(self, predictions: Array) -> bool:
        """Take the votes of the areas that a good fit leaves far from the data; whether any were.

        Light that the PSF did not blur says nothing of the weights. But if the rest of the sample
        is empty, those areas are all that there is to choose by.
        """
        sizes = np.bincount(self._areas)
        rough, left = (
            np.bincount(self._areas, self._losses(each)) / np.maximum(sizes, np.median(sizes))
            for each in (self._rough, predictions)
        )
        ordinary = max(float(np.quantile(left, 0.7)), 0.5)  # noise alone leaves a half
        is_misfit = left > _tuned.MISFIT * ordinary
        gained = np.sum(((rough - left) * sizes)[~is_misfit])
        if not is_misfit.any() or gained < 20 * _tuned.CLEAR_LEAD:
            return False
        self.votes = np.where(is_misfit[self._areas], 0, self.votes)
        del self.emphasis
        return True

    @cached_property
    def _rough(self) -> Array:
        """The predictions of one Richardson-Lucy step."""
        return np.concatenate(
            [fold.predict(fold.objective, back_projection(fold.objective)) for fold in self.folds]
        )

    @property
    def least_expected(self) -> float:
        """Added to counts and predictions, so that a lone photon does not decide the score."""
        return 0.02 * min(self.gain, sqrt(self.gain))


class _Fit:
    def __init__(self, problem: Objective, start: Array, pace: Pace) -> None:
        x = problem.new_unknowns()
        x[0] = start
        self._state, self._frame = PrimalDual(problem, x, pace), problem.operator.frame
        self.image, self._seen = start, start[self._frame].copy()

    def advance(self) -> tuple[float, float]:
        self.image = self._state.advance()[0]
        seen = np.ascontiguousarray(self.image[self._frame])
        moved, size = over_pixels(vectors.follow, seen, self._seen)
        return moved, size
