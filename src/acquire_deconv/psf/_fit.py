"""Refine a microscope's model on the image that it took."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import inf, log
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from acquire_deconv._errors import InputError
from acquire_deconv._estimate.estimator import SearchTerms
from acquire_deconv._field.field import Field
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv._kernels.parallel import using_threads
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.keywords import arrays_among, settings_of
from acquire_deconv._pipeline.plan import Plan
from acquire_deconv._pipeline.source import Frame
from acquire_deconv._types import Array
from acquire_deconv.psf._fit_sample import FitSample
from acquire_deconv.psf._instruments import Confocal, Instrument, Widefield
from acquire_deconv.psf._microscope import checked_psf, doubt_of_voxel, voxel_of
from acquire_deconv.psf._optics import Microscope

_SMALLEST = 6, 24, 24
_FEWEST_HIDDEN = 400
_TRIALS_EACH = 7  # for each parameter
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


@dataclass(frozen=True, eq=False)
class FittedPsf:
    """What `fit` found.

    Attributes
    ----------
    psf : ndarray or Field
        For `restore`; deep and wide enough for the stack.
    microscope : Microscope
        The fitted optics, or the given ones unless others predicted clearly better.
    summary : str
        One sentence on what was found.
    """

    psf: Array | Field
    microscope: Microscope
    summary: str


def fit(
    image: ArrayLike,
    microscope: Microscope,
    spacing: Sequence[float],
    *,
    mask: ArrayLike | None = None,
    saturation: float | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> FittedPsf:
    """Refine the effective NA and the spherical aberration of a microscope on its own stack.

    Each candidate restores a small, binned part of the stack with a fifth of the voxels hidden,
    and is scored by how well it predicts those. The time does not grow with the stack.

    Parameters
    ----------
    image : array_like
        A stack with the axes Z, Y, X. Of one in a file or a Dask array, only parts are read.
    microscope : Microscope
        The optics on the label: confocal if it has a ``pinhole``, and otherwise widefield. A
        ``sample_index`` is refined as well.
    spacing : sequence of float
        Voxel size in µm, as ``(z, y, x)``.
    mask, saturation, seed, threads
        As for `restore`.

    Returns
    -------
    FittedPsf
    """
    stack: Any = image if hasattr(image, "shape") else np.asarray(image)
    if len(stack.shape) != 3 or len(voxel := voxel_of(spacing)) != 3:
        raise InputError("the fit needs a stack and its spacing, both with the axes Z, Y, X")
    keywords = {"mask": mask, "saturation": saturation, "seed": seed, "spacing": voxel}
    frame = Frame(stack, arrays_among(keywords))
    frame.maps.check_against(stack.shape)
    kind, plan = Widefield if microscope.pinhole is None else Confocal, Plan(settings_of(keywords))
    with using_threads(Controls(threads=threads).threads):
        terms = SearchTerms(seed, inf, lambda: None)
        found, summary = fit_optics(frame, plan, kind(microscope, voxel), terms)
    fitted = corrected(microscope, found)
    return FittedPsf(checked_psf(kind(fitted, voxel), None, stack.shape), fitted, summary)


def corrected(label: Microscope, found: Mapping[str, float]) -> Microscope:
    """The label with fitted values. The pinhole keeps its size, and so changes in Airy units."""
    pinhole = label.pinhole and min(label.pinhole * found.get("na", label.na) / label.na, 20)
    return replace(label, **found, pinhole=pinhole)


def describe(label: Microscope, found: Mapping[str, float]) -> str:
    """Such as "NA 1.21, not 1.45; spherical aberration 0.4 rad"."""
    words = {
        "na": f"NA {{:g}}, not {label.na:g}",
        "sample_index": f"sample index {{:g}}, not {label.sample_index or label.immersion_index:g}",
        "spherical": "spherical aberration {:g} rad",
    }
    return "; ".join(words[name].format(value) for name, value in found.items())


def fit_optics(
    frame: Frame, plan: Plan, label: Instrument, terms: SearchTerms
) -> tuple[dict[str, float], str]:
    """The attributes of the microscope that should change, and a sentence that says so."""
    kept = "Kept the optics as given: {}.".format
    if np.any(np.less(frame.image.shape, _SMALLEST)):
        return {}, kept("the stack is too small to fit them")
    if doubt_of_voxel(label):
        return {}, kept("they cannot be fitted at this voxel size")
    core = prepare_psf(label.psf((9, 15, 15)), 3, (4, 7, 7))
    model = replace(plan.forward_model(core, frame.image.dtype), boundary="open")
    if not (blocks := model.survey(frame.image, frame.maps)):
        raise InputError("image has no good pixels: all are masked, saturated or not finite")
    # Haze lifts the darkest places, and a floor at their level would favour too narrow a cone.
    levels = plan.estimator.measure(model, blocks, []).with_low_floor()
    sample = FitSample(frame, replace(model, levels=levels), label, terms.seed)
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
    if score(corrected(given, found)) > (1 - _CLEAR_SHARE) * score(given) - _CLEAR_LEAD:
        return {}, kept("no others predicted hidden voxels clearly better")
    return found, f"Fitted the PSF to the image: {describe(given, found)}."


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
    options = {"maxfev": _TRIALS_EACH * len(parameters), "initial_tr_radius": 0.6}
    best = minimize(
        cost,
        min(starts, key=cost),
        method="COBYQA",
        bounds=[each.bounds for each in parameters],
        callback=stop_if_late,
        options=options | {"final_tr_radius": 0.1},
    )
    return values(best.x, errors=1)
