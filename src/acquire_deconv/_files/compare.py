"""Run several methods on one problem, and follow their objective and error in time."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from acquire_deconv import simulate
from acquire_deconv._api import restore
from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._field.field import Field
from acquire_deconv._files.maps import OpenMap, open_map, value_for
from acquire_deconv._files.plan import plan_channels
from acquire_deconv._files.psf_options import channel_count, checked_channel
from acquire_deconv._files.request import Request
from acquire_deconv._files.sources import open_input
from acquire_deconv._pipeline.result import Result
from acquire_deconv._types import Array
from acquire_deconv.simulate._scores import WINDOW
from acquire_deconv.solvers import METHODS, Iteration

_SAMPLE_RATIO = 1.05  # scoring every iteration would take longer than the run


@dataclass(frozen=True, eq=False)
class SharedProblem:
    """The image to compare on, with the keywords of `restore` that every method shares."""

    image: Array
    psf: Array | Field
    truth: Array | None
    keywords: dict[str, Any]
    notes: tuple[str, ...]


class Checkpoint(NamedTuple):
    iteration: int
    seconds: float
    objective: float
    error: float | None


@dataclass(frozen=True)
class MethodRun:
    """One method's run. The last sample is its result."""

    method: str
    weight: float
    smoothing: float
    converged: bool
    reason: str
    mssim: float | None
    samples: tuple[Checkpoint, ...]


def load_problem(
    source: str, request: Request, channel: int | None, frame: int | None, truth: str | None
) -> SharedProblem:
    """Read one channel of one frame, with its PSF, maps and truth."""
    image = open_input(source, request.selection)
    if channel is None and channel_count(image) > 1:
        raise InputError(f"{source} has {channel_count(image)} channels; choose one with --channel")
    (plan,) = plan_channels(image, [checked_channel(image, channel or 0)], request)
    count = len(plan.pieces)
    if (frame is None and count > 1) or not 0 <= (frame or 0) < count:
        raise InputError(
            f"{source} has {count} frame(s) or plane(s) for this PSF; "
            f"choose one with --frame, from 0 to {count - 1}"
        )
    piece = plan.pieces[frame or 0]
    pixels = piece.take(image)

    def read(opened: OpenMap) -> Any:
        value = value_for(opened, piece)
        return (
            value if isinstance(value, float | str) else np.broadcast_to(value[...], pixels.shape)
        )

    resources = request.resources
    keywords = {**plan.keywords, **{name: read(each) for name, each in plan.maps.items()}}
    keywords.update(time_limit=resources.time_limit, threads=resources.threads)
    sharp = None if truth is None else read(open_map("truth", truth, image))
    return SharedProblem(pixels, plan.psf.whole, sharp, keywords, (*image.notes, *plan.psf.notes))


class Comparison:
    """Methods that are ready to be timed: whatever one of them would refuse has been refused."""

    def __init__(self, problem: SharedProblem, methods: Sequence[str]) -> None:
        self._problem, self._keywords = problem, dict(problem.keywords)
        self.notes = list(problem.notes)
        self.methods = tuple(dict.fromkeys(methods)) or tuple(filter(self._can_solve, METHODS))
        if problem.truth is not None:
            simulate.relative_error(problem.truth, problem.truth)
        if "weight" not in self._keywords and any(map(_takes_a_weight, self.methods)):
            self._choose_weight()
        # This also loads the compiled kernels, which would otherwise count as a method's time.
        raised = [self._restore(method, max_iter=2).warnings for method in self.methods]
        self.notes += dict.fromkeys(text for texts in raised for text in texts)

    def run(self, method: str) -> MethodRun:
        """Time one method. Scoring is not counted."""
        samples: list[Checkpoint] = []

        def watch(now: Iteration) -> None:
            if not samples or now.iteration >= _SAMPLE_RATIO * samples[-1].iteration:
                error = None if self._problem.truth is None else self._error(now.image)
                samples.append(Checkpoint(now.iteration, now.seconds, now.objective, error))

        result = self._restore(method, callback=watch)
        seconds = float(result.history["seconds"][-1])
        last = Checkpoint(result.iterations, seconds, result.objective, self._error(result.image))
        truth = self._problem.truth
        has_window = truth is not None and min(np.squeeze(truth).shape, default=0) >= WINDOW
        return MethodRun(
            method=method,
            weight=float(result.settings.weight),
            smoothing=result.settings.smoothing or 0.0,
            converged=result.converged,
            reason=result.reason,
            mssim=simulate.mssim(result.image, truth) if truth is not None and has_window else None,
            samples=(*(each for each in samples if each.iteration < last.iteration), last),
        )

    def _error(self, image: Array) -> float | None:
        truth = self._problem.truth
        return None if truth is None else simulate.relative_error(image, truth)

    def _can_solve(self, method: str) -> bool:
        can, asked = METHODS[method]._abilities, self._keywords
        if not _takes_a_weight(method):
            return True
        return asked["regularizer"] in can.regularizers and (
            can.exact or asked.get("smoothing") != 0
        )

    def _choose_weight(self) -> None:
        unlimited = dict.fromkeys(("tol", "time_limit", "x0"))
        weight = float(np.max(self._restore("auto", max_iter=1, **unlimited).weight))
        self._keywords["weight"] = weight
        self.notes.append(f"chose the weight {weight:.3g} from the image (--weight sets it)")

    def _restore(self, method: str, **changes: Any) -> Result:
        keywords = self._keywords | changes
        if not METHODS[method]._abilities.smoothed:
            keywords.pop("smoothing", None)
        if not _takes_a_weight(method):
            keywords = {k: v for k, v in keywords.items() if k not in ("weight", "regularizer")}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RestorationWarning)  # the notes have each one once
            return restore(self._problem.image, self._problem.psf, method=method, **keywords)


def _takes_a_weight(method: str) -> bool:
    return bool(METHODS[method]._abilities.regularizers)
