"""How much of each model goes into the blend."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._estimate.cross_validation import CrossValidation
from acquire_deconv._types import Array


def best_shares(validation: CrossValidation, predictions: Mapping[str, Array]) -> dict[str, float]:
    """Shares in whole percents, by least squares on the hidden pixels.

    Blur hides most of what sets the models' images apart, so a sharper model can predict a little
    better and look much worse. The shares are therefore pulled towards a fixed mix of the cautious
    models. Bright pixels count for more, as an image's error lies mostly there.
    """
    names, table = list(predictions), np.stack(list(predictions.values()))
    prior = np.array([_tuned.CAUTIOUS_MIX.get(name, 0.0) for name in names])
    prior /= prior.sum()
    cautious, misses = np.einsum("i,ij->j", prior, table), table - validation.counts
    expected = cautious + validation.least_expected
    variance = validation.gain * expected / validation.weights
    surprise = np.square(misses).min(axis=0) / variance
    emphasis = expected**0.25 / np.maximum(surprise / _tuned.SHARE_OUTLIER, 1)
    emphasis *= np.sqrt(validation.votes) * validation.weights / validation.weights.mean()
    cost = np.einsum("ik,jk->ij", misses * emphasis, misses)
    disagreement = table[np.diag(cost).argsort()[:3]].var(axis=0)
    chance = np.sqrt(1.5 * np.sum(disagreement * emphasis**2 * variance))
    away = np.eye(len(names)) - prior
    cost += _tuned.CAUTION * chance * away @ away.T
    kept = list(range(len(names)))
    while (found := _least_on_simplex(cost[np.ix_(kept, kept)])).min() < _tuned.LEAST_SHARE:
        del kept[found.argmin()]
    percents = np.diff(np.rint(100 * np.cumsum([0, *found]))).tolist()
    return {names[index]: percent / 100 for index, percent in zip(kept, percents, strict=True)}


def _least_on_simplex(cost: Array) -> Array:
    """The s ≥ 0 with sum 1 that minimises ``s @ cost @ s``."""
    # It is the minimiser on the face that it lies in, and there are few enough to try them all.
    cost = cost / (cost.max() or 1.0) + 1e-10 * np.eye(len(cost))
    faces = np.array(list(product([0.0, 1.0], repeat=len(cost)))[1:])
    systems = cost * faces[:, None] * faces[:, :, None] + (1 - faces[:, None]) * np.eye(len(cost))
    found = np.linalg.solve(systems, faces[..., None])[..., 0]
    best = np.where((found >= 0).all(axis=1), found.sum(axis=1), 0).argmax()
    return np.asarray(found[best] / found[best].sum())
