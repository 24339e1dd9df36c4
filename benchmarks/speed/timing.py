"""Clocks, and the tables that they fill."""

from collections.abc import Callable, Iterator
from math import inf
from time import perf_counter
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from acquire_deconv.model import Convolution
from benchmarks.speed.cases import ACCURACY, Case

_ENOUGH_SECONDS, _MOST_REPEATS = 1.0, 5


class Arrival(NamedTuple):
    """When an iteration first came within 1% of the minimiser, or when it was given up."""

    seconds: float
    iterations: int
    distance: float

    @property
    def arrived(self) -> bool:
        return self.distance <= ACCURACY

    def __str__(self) -> str:
        return f"{'' if self.arrived else '> '}{self.seconds:.3g}"


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    started = perf_counter()
    outcome = run()
    return perf_counter() - started, outcome


def best(measure: Callable[[], tuple]) -> Any:
    """The quickest of up to five measurements, each of which begins with its seconds."""
    runs = [measure()]
    while len(runs) < _MOST_REPEATS and sum(run[0] for run in runs) < _ENOUGH_SECONDS:
        runs.append(measure())
    return min(runs, key=lambda run: run[0])


def follow(
    case: Case, iterates: Iterator[np.ndarray], seconds: float, iterations: float = inf
) -> Arrival:
    """Time the iterates alone: measuring their distance is free, and so is knowing when to stop."""
    now = Arrival(0.0, 0, inf)
    while not now.arrived and now.seconds < seconds and now.iterations < iterations:
        spent, image = timed(iterates.__next__)
        now = Arrival(now.seconds + spent, now.iterations + 1, case.distance(image))
    return now


def follow_ours(case: Case, method: str, seconds: float) -> Arrival:
    """As `follow`, but the clock covers the whole of a call that makes just enough iterations."""

    def arrived(now) -> bool:
        return case.distance(now.image) <= ACCURACY

    start = case.data.mean() if case.flat_start and method != "auto" else None
    stated = {"method": method, "x0": start, "tol": 0}
    iterations = case.restore(**stated, time_limit=seconds, callback=arrived).iterations
    spent, result = best(lambda: timed(lambda: case.restore(**stated, max_iter=iterations)))
    return Arrival(spent, iterations, case.distance(result.image))


def share_outside_convolution(run: Callable[[], Any]) -> float:
    inside = []

    def clocked(original):
        return lambda *arguments: inside.append(timed(lambda: original(*arguments))[0])

    directions = {name: clocked(getattr(Convolution, name)) for name in ("_forward", "_adjoint")}
    with patch.multiple(Convolution, **directions):
        whole = timed(run)[0]
    return 1 - sum(inside) / whole


def heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)
