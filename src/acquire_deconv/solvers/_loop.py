"""The one loop: it owns starting, stopping, history and callbacks for every method."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf, isfinite, sqrt
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from acquire_deconv._kernels import vectors
from acquire_deconv._kernels.parallel import over_pixels, using_threads
from acquire_deconv._types import Array
from acquire_deconv.model import _checks as check
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._problem import Problem
from acquire_deconv.solvers._distance import DistanceEstimate, sample_rows
from acquire_deconv.solvers._method import Method, Step
from acquire_deconv.solvers._table import METHODS

_NEAR = 0.008  # an estimated distance below this keeps the true one below 1%
_STATIONARY = 0.005
_MOST_FOLLOWED = 1 << 23  # the change of a larger image is taken on a sample, to save memory


@dataclass(frozen=True)
class Iteration:
    """What a callback receives. A callback that returns True stops the run.

    Attributes
    ----------
    iteration
        Counted from 1.
    objective
        In the data's units.
    change
        ``|x - previous x| / |previous x|``.
    seconds
        Since the start, without the time spent in callbacks.
    """

    iteration: int
    objective: float
    change: float
    seconds: float
    _make_image: Callable[[], Array] = field(repr=False, compare=False)

    @property
    def image(self) -> Array:
        """A copy of the current image, available while the callback runs."""
        return self._make_image()


Callback = Callable[[Iteration], bool | None]


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` found.

    Attributes
    ----------
    x
        The last iterate, with the operator's ``image_shape``.
    objective
        The objective's value there.
    iterations
        How many were made.
    converged
        Whether the stopping rule was met, rather than a limit.
    reason
        Why it stopped, as a sentence.
    history
        Arrays ``"objective"``, ``"change"`` and ``"seconds"``, with one entry an iteration.
    """

    x: Array = field(repr=False)
    objective: float
    iterations: int
    converged: bool
    reason: str
    history: dict[str, Array] = field(repr=False)


@dataclass(frozen=True)
class Limits:
    """When to stop."""

    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.tol is not None:
            check.number("tol", self.tol)
        if self.max_iter is not None:
            check.whole_number("max_iter", self.max_iter, least=1)
        if self.time_limit is not None:
            check.number("time_limit", self.time_limit, above_zero=True)

    def reached(self, iterations: int, seconds: float) -> str | None:
        """The reason to stop, if a limit has been reached."""
        if self.max_iter is not None and iterations >= self.max_iter:
            return f"Stopped at the limit of {iterations} iterations; raise max_iter to go on."
        if self.time_limit is not None and seconds >= self.time_limit:
            return "Stopped at the time limit; raise time_limit to go on."
        return None


def solve(
    problem: Problem,
    method: Method | str = "auto",
    *,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    threads: int | None = None,
) -> Solution:
    """Minimise a problem's objective.

    Parameters
    ----------
    problem
        What to minimise.
    method
        A name from `METHODS`, or a method with settings of its own, such as ``Acquire(memory=5)``.
    x0
        The start: a number, or an image with or without the margins of open edges.
    tol
        Stop once the relative change of x in one iteration is at most this, as in the paper; the
        default method also requires the default rule. 0 never stops. By default, stop when x is
        estimated to be within 1% of the minimiser and passes an optimality test.
    max_iter, time_limit
        Limits on the iterations and on the seconds.
    callback
        Called with an `Iteration` after each one.
    threads
        By default, all cores.

    Examples
    --------
    >>> from acquire_deconv.model import Convolution
    >>> blur = Convolution([0.25, 0.5, 0.25], (8,), "periodic")
    >>> solve(Problem(blur, [0, 0, 5, 15, 15, 5, 0, 0], weight=1e-4), tol=1e-8).x.round().tolist()
    [0.0, 0.0, 0.0, 20.0, 20.0, 0.0, 0.0, 0.0]
    """
    if not isinstance(method, Method):
        method = METHODS[check.one_of("method", method, METHODS)]
    method._check(problem)
    run = Run(problem._scaled, problem._scale, method, Limits(tol, max_iter, time_limit))
    with using_threads(
        None if threads is None else check.whole_number("threads", threads, least=1)
    ):
        return run.finish(x0, callback)


class Run:
    """One run of a method on an objective whose units are ``scale`` of the user's."""

    def __init__(self, objective: Objective, scale: float, method: Method, limits: Limits) -> None:
        self._objective, self._scale, self._method = objective, scale, method
        self._limits = replace(limits, max_iter=limits.max_iter or method._default_max_iter)
        self._tol = method._default_tol if limits.tol is None else limits.tol

    def finish(self, x0: ArrayLike | None, callback: Callback | None) -> Solution:
        """Iterate until a rule or a limit says stop."""
        started = perf_counter()
        x = self._starting_point(x0)
        followed = _MOST_FOLLOWED if x[0].size <= _MOST_FOLLOWED else _MOST_FOLLOWED // 8
        previous = sample_rows(x[0], followed).copy()
        self._distance = DistanceEstimate(x[0][self._objective.operator.frame], self._method._lag)
        self._near = False
        records = self._records = list[tuple[float, float, float]]()
        verdict, step = None, None
        steps = self._method._iterate(self._objective, x)
        del x
        for iteration, step in enumerate(steps, start=1):
            if not isfinite(step.value):
                raise FloatingPointError(
                    f"method {self._method.name!r} overflowed in iteration {iteration}; "
                    "try the default method or dtype=float64"
                )
            image = np.ascontiguousarray(sample_rows(step.x[0], followed))
            moved, size = over_pixels(vectors.follow, image, previous)
            change = sqrt(moved / size) if size > 0 else inf if moved > 0 else 0.0
            records.append((step.value * self._scale, change, perf_counter() - started))
            verdict = self._rule(iteration, step, change) or self._limit(iteration, records[-1][2])
            if callback is not None:
                paused = perf_counter()
                if callback(Iteration(iteration, *records[-1], partial(self._image, step))):
                    verdict = verdict or (False, "Stopped by the callback.")
                started += perf_counter() - paused
            if verdict:
                break
        assert step is not None, "every method yields at least once"
        converged, reason = verdict or self._verdict_at_a_standstill(step)
        history = dict(zip(("objective", "change", "seconds"), np.array(records).T, strict=True))
        del steps  # frees the method's memory before the image is copied
        return Solution(self._image(step), records[-1][0], len(records), converged, reason, history)

    def _image(self, step: Step) -> Array:
        image: Array = step.x[0] * self._scale
        return image

    def _starting_point(self, x0: ArrayLike | None) -> Array:
        objective, operator = self._objective, self._objective.operator
        if x0 is None:
            image = self._method._start(objective)
        else:
            image = check.real_array("x0", x0)
            if image.shape == operator.data_shape:
                extended = operator._as_image(image)
                image = image if extended is None else extended
            image = np.asarray(check.nonnegative_map("x0", image, operator.image_shape))
            image = image / self._scale
        x = objective.new_unknowns()
        x[0] = image
        objective.feasible.restore_feasibility(x)
        return x

    def _rule(self, iteration: int, step: Step, change: float) -> tuple[bool, str] | None:
        tol = self._tol
        if tol == 0:
            return None
        if tol is None or step.residual is not None:
            image = step.x[0][self._objective.operator.frame]
            distance = self._distance.update(iteration, image)
            if distance is not None:
                self._near = distance <= _NEAR and self._is_level() and self._is_stationary(step)
            if not self._near:
                return None
        if tol is None:
            return True, "Converged: the image is estimated to be within 1% of the minimiser."
        round_off = 4 * float(np.finfo(step.x.dtype).eps) if step.residual is not None else 0.0
        if change > max(tol, round_off):
            return None
        if self._is_stationary(step):
            return True, f"Converged: the relative change fell below tol={tol:g}."
        return False, (
            f"The relative change fell below tol={tol:g}, but the image is not yet optimal; "
            "lower tol or use the default method."
        )

    def _limit(self, iteration: int, seconds: float) -> tuple[bool, str] | None:
        reason = self._limits.reached(iteration, seconds)
        return None if reason is None else (False, reason)

    def _verdict_at_a_standstill(self, step: Step) -> tuple[bool, str]:
        if self._is_stationary(step):
            return True, "Converged: no further progress is possible at this precision."
        return False, "Stalled away from the minimiser; use the default method."

    def _is_level(self) -> bool:
        """Whether the objective has settled too: exact TV lags behind the image."""
        records, objective = self._records, self._objective
        recent = [record[0] for record in records[int(len(records) / self._method._lag) - 1 :]]
        light = objective.brightness * self._scale * objective.likelihood.counts.size
        return max(recent) - min(recent) <= self._method._level * max(recent[-1], 1e-5 * light)

    def _is_stationary(self, step: Step) -> bool:
        residual = self._objective.stationarity(step.x) if step.residual is None else step.residual
        return residual <= _STATIONARY and (step.confirm is None or step.confirm())
