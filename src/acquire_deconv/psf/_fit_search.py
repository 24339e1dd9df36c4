"""Search for the optics that best predict a stack's hidden voxels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from math import copysign, log, sqrt
from time import perf_counter
from typing import NamedTuple

import numpy as np

from acquire_deconv._estimate.estimator import SearchTerms
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv._pipeline.plan import surveyed
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.source import Frame
from acquire_deconv._types import Array
from acquire_deconv.psf._fit_sample import FitSample
from acquire_deconv.psf._fit_values import corrected, describe
from acquire_deconv.psf._instruments import Instrument, Widefield
from acquire_deconv.psf._microscope import doubt_of_voxel
from acquire_deconv.psf._optics import Microscope

_SMALLEST = 6, 24, 24
_FEWEST_HIDDEN = 400
_TRIALS = 14  # after the first look
_RAISE, _MOST_RAISES = 0.04, 5  # rad
_CLEAR_SHARE, _CLEAR_LEAD = 0.007, 30.0  # a lead that right labels do not lose by in the benchmark


class _Parameter(NamedTuple):
    """``step`` is a change that matters. One within the fit's own ``error`` is not made."""

    name: str
    start: float
    step: float
    error: float
    least: float
    most: float
    digits: int = 2

    def value(self, steps: float) -> float:
        return min(max(round(self.start + self.step * steps, self.digits), self.least), self.most)

    @property
    def bounds(self) -> tuple[float, float]:
        """In steps. The optimiser would not begin at the start if either were under one."""
        below, above = ((limit - self.start) / self.step for limit in (self.least, self.most))
        return min(below, -1), max(above, 1)


def fit_optics(
    frame: Frame, settings: Settings, label: Instrument, terms: SearchTerms
) -> tuple[dict[str, float], str]:
    """The attributes of the microscope that should change, and a sentence that says so."""
    kept = "Kept the optics as given: {}.".format
    if np.any(np.less(frame.image.shape, _SMALLEST)):
        return {}, kept("the stack is too small to fit them")
    if doubt_of_voxel(label):
        return {}, kept("they cannot be fitted at this voxel size")
    core = prepare_psf(label.psf((9, 15, 15)), 3, (4, 7, 7))
    model, _ = surveyed(frame, core, settings, [])
    is_hazy = isinstance(label, Widefield)
    # Haze lifts the darkest places, and a floor at their level would favour too narrow a cone.
    model = replace(model, boundary="open", levels=model.levels.with_low_floor(is_hazy))
    sample = FitSample(frame, model, label, terms.seed)
    if sample.hidden < _FEWEST_HIDDEN:
        return {}, kept("the stack has too few good voxels to fit them")

    @cache
    def score(microscope: Microscope) -> float:
        terms.on_trial()
        return sample.score(microscope)

    given = label.microscope
    found = _minimum(
        lambda found: score(corrected(given, found)), _parameters(given), terms.deadline
    )
    best = corrected(given, found)
    is_clear = score(best) < (1 - _CLEAR_SHARE) * score(given) - _CLEAR_LEAD
    if is_clear and is_hazy and perf_counter() < terms.deadline:
        # In thick haze a PSF can lead just by converging sooner, but that lead does not last.
        lead, lasting = score(given) / score(best), sample.limit(given) / sample.limit(best)
        is_clear = lasting > sqrt(lead)
    if not is_clear:
        return {}, kept("no others predicted hidden voxels clearly better")
    if not is_hazy and "spherical" in found and perf_counter() < terms.deadline:
        found["spherical"] = _full_aberration(sample.aberration_score(best), best, terms)
    return found, f"Fitted the PSF to the image: {describe(given, found)}."


def _full_aberration(
    score: Callable[[Microscope], float], start: Microscope, terms: SearchTerms
) -> float:
    """Raised in small steps while the score falls, since it rises steeply just past the truth."""
    best, least = start, score(start)
    for _ in range(_MOST_RAISES):
        terms.on_trial()
        raised = round(best.spherical + copysign(_RAISE, best.spherical), 2)
        if abs(raised) > 10 or (new := score(replace(best, spherical=raised))) >= least:
            break
        best, least = replace(best, spherical=raised), new
    return best.spherical


def _parameters(label: Microscope) -> list[_Parameter]:
    na = min(label.na, label.sample_index or label.na)
    widest = max(round(min(1.3 * na, 0.98 * label.immersion_index), 2), na)
    low, high = label.spherical - 1.5, label.spherical + 1.5
    parameters = [
        _Parameter("na", na, 0.075 * na, 0.045 * na, round(0.6 * na, 3), widest, 2 + (na < 0.5)),
        _Parameter("spherical", label.spherical, 0.33, 0.11, max(low, -10), min(high, 10)),
    ]
    if (index := label.sample_index) is not None:
        least, most = max(min(index - 0.1, 1.33), 1), min(max(index + 0.1, 1.52), 4)
        parameters.append(_Parameter("sample_index", index, 0.03, 0.01, least, most, 3))
    return parameters


def _minimum(
    score: Callable[[dict[str, float]], float], parameters: Sequence[_Parameter], deadline: float
) -> dict[str, float]:
    """The values that score best, of those parameters that moved."""
    from scipy.optimize import minimize

    def values(steps: Array, errors: int = 0) -> dict[str, float]:
        moves = zip(parameters, steps.tolist(), strict=True)
        moved = ((each, each.value(move)) for each, move in moves)
        return {p.name: new for p, new in moved if abs(new - p.start) > errors * p.error}

    def cost(steps: Array) -> float:
        return log(score(values(steps)) + 1)

    def stop_if_late(_: Array) -> None:
        if perf_counter() > deadline:
            raise StopIteration

    # Spherical aberration scores much like a lower NA until it is nearly right, so look far first.
    starts = np.zeros((4, len(parameters)))
    starts[1:, :2] = (0, 1.5), (0, -1.5), (-1.5, 0)
    for index in parameters[2:]:  # and so does a mismatch
        starts = np.vstack([starts, np.outer(np.linspace(*index.bounds, 4), (0, 0, 1))])
    options = {"maxfev": _TRIALS, "initial_tr_radius": 0.6}
    best = minimize(
        cost,
        min(starts, key=cost),
        method="COBYQA",
        bounds=[each.bounds for each in parameters],
        callback=stop_if_late,
        options=options | {"final_tr_radius": 0.1},
    )
    return values(best.x, errors=1)
