"""Tell when a PSF is too wide for its image.

No scene without negative light gives detail finer than its PSF, so such a PSF cannot predict the
hidden pixels. Too narrow a PSF does no harm, and cannot be told from a smooth scene.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import ceil, sqrt

import numpy as np

from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._estimate.cross_validation import CrossValidation
from acquire_deconv._estimate.patches import busiest_patches, for_search
from acquire_deconv._estimate.psf_scores import best_score, lucy_scores
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._types import Array
from acquire_deconv.model._convolution import Convolution

_SIDES = {1: (2048,), 2: (64, 64), 3: (16, 32, 32)}
_SIDE_WIDTHS = 10  # a wide PSF gets a larger patch
_FEWEST_HIDDEN = 100
_RIVAL, _RIVAL_ITERATIONS, _ITERATIONS = 2.5, 30, 150  # the first rival is so many times narrower
# The given PSF's score over the rival's, and its lead in log-likelihood. Right PSFs stay below
# in benchmarks/quality; lower would also doubt those that are only a little too wide.
_CLEAR_RATIO, _CLEAR_LEAD = 1.15, 25.0
# A miss under this share of a pixel's light says little: a bright point between two pixels is
# sharper than any scene on their grid can be. At 0.1, right PSFs are doubted beside bright stars.
_MODEL_ERROR = 0.2
_STILL_FALLING = 1.05  # narrowing goes on, to say by how much, while it gains this factor
_FWHM = 2.355  # of a Gaussian, in σ


def doubt_of_psf(model: ForwardModel, blocks: Sequence[Readout], seed: int) -> list[str]:
    """A warning if a narrower PSF predicts the hidden pixels of a small patch clearly better.

    A second patch must agree, since one sharp thing, such as a label, is no fault of the PSF.
    """
    ndim, widths = model.psf.values.ndim, _widths(model.psf.values)
    if widths.max() < 2 or not model.levels.gain:
        return []
    # A floor that is too high would make any PSF look too wide.
    levels, least = model.levels.with_low_floor(model.psf.haze is not None), np.array(_SIDES[ndim])
    model = replace(for_search(model, blocks), boundary="open", levels=levels)
    sides = np.clip(_SIDE_WIDTHS * widths, least, least * (1 + 2 / ndim)).astype(int)
    contests = []
    for seen in busiest_patches(blocks, tuple(sides.tolist())):
        contests.append(_Contest(model, seen, widths, seed))
        if not contests[-1].is_lost():
            return []
    times = contests[0].narrowing()
    return [
        f"the PSF looks too wide: one {times:.2g} times narrower predicts hidden pixels clearly "
        f"better, so expect rings and false spots. {_likely_slip(times, widths)}"
    ]


class _Contest:
    """The given PSF against Gaussians of a fraction of its ``widths``, on one patch."""

    def __init__(self, model: ForwardModel, seen: Readout, widths: Array, seed: int) -> None:
        counts, levels = model.counts(seen, Defects()), model.levels
        patches = [model.data_term(counts)] if counts.bad is None or not counts.bad.all() else []
        self._given, self._widths = counts.operator, widths
        self._validation = CrossValidation(
            patches, levels.photon, levels.correlation_lengths, seed, most_folds=1
        )
        for fold in self._validation.folds:  # one, or none
            light = np.maximum(fold.counts - fold.background, 0)
            noise = levels.photon * (fold.counts + self._validation.least_expected) / fold.weights
            self._validation.weights *= noise / (noise + (_MODEL_ERROR * light) ** 2)

    def is_lost(self) -> bool:
        """A PSF that is right catches up with its rival in a few iterations, and stops there."""
        if self._validation.counts.size < _FEWEST_HIDDEN:
            return False
        enough = _CLEAR_RATIO * self._narrower(_RIVAL, _RIVAL_ITERATIONS) + _CLEAR_LEAD
        scores = []
        for score in lucy_scores(self._validation, self._given, _ITERATIONS):
            if score <= enough:
                return False
            scores.append(score)
        # Beside very bright light it is slow, so it may gain again what its last half gained.
        return scores[-1] ** 2 / scores[-4] > enough

    def narrowing(self) -> float:
        """The factor past which a still narrower PSF gains little."""
        times, iterations = sqrt(2), 2 * _RIVAL_ITERATIONS
        score = self._narrower(times, iterations)
        while (further := self._narrower(times * sqrt(2), iterations)) < score / _STILL_FALLING:
            times, score = times * sqrt(2), further
        return times

    def _narrower(self, times: float, iterations: int) -> float:
        # Under two pixels wide, a PSF would tell too little of a hidden pixel's neighbours.
        widths = np.maximum(self._widths / times, np.minimum(0.8 * self._widths, 2))
        psf = reduce(np.multiply.outer, map(_bell, widths / _FWHM))
        blur = Convolution(psf, self._given.data_shape, dtype=self._given.dtype)
        return best_score(lucy_scores(self._validation, blur, iterations))


def _widths(psf: Array) -> Array:
    """The pixels above half the maximum, on each axis through it."""
    peak = tuple(map(int, np.unravel_index(psf.argmax(), psf.shape)))
    lines = (np.moveaxis(psf, a, -1)[peak[:a] + peak[a + 1 :]] for a in range(psf.ndim))
    return np.array([np.count_nonzero(line >= psf[peak] / 2) for line in lines], float)


def _bell(sigma: float) -> Array:
    line = np.exp(-0.5 * (np.arange(-ceil(3 * sigma), ceil(3 * sigma) + 1) / sigma) ** 2)
    return np.asarray(line / line.sum())


def _likely_slip(times: float, widths: Array) -> str:
    if len(widths) == 3 and widths[2] > 1.4 * widths[1]:
        return "It is wider along X than along Y: were its axes given as X, Y, Z, and not Z, Y, X?"
    scale = "its units, and that it has the pixel size of the image at the specimen"
    return (
        f"Was a FWHM given as σ? Otherwise check {scale}" if 1.9 < times < 4.1 else f"Check {scale}"
    )
