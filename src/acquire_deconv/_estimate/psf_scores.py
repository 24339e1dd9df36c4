"""Judge a PSF by how well it predicts hidden pixels."""

from collections.abc import Iterable, Iterator
from itertools import islice
from math import inf

from acquire_deconv._estimate.cross_validation import CrossValidation
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers.richardson_lucy import accelerated_iterates

_RIPPLE = 1.01  # momentum can raise a score by less than this, and then lower it again


def lucy_scores(validation: CrossValidation, operator: Blur, iterations: int) -> Iterator[float]:
    """The scores of Richardson-Lucy on a single fold, under another blur of the same data."""
    [fold] = validation.folds
    problem = Objective(operator, fold.objective.likelihood, fold.objective.penalty)
    problem.brightness = fold.objective.brightness
    images, done = accelerated_iterates(problem), 0
    while done < iterations:
        steps = min(max(done // 4, 2), iterations - done)
        yield validation.score(fold.predict(problem, next(islice(images, steps - 1, None))))
        done += steps


def best_score(scores: Iterable[float]) -> float:
    """The least before they rise."""
    best = inf
    for score in scores:
        if score > _RIPPLE * best:
            break
        best = min(best, score)
    return best
