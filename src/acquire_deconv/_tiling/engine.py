"""Run named tasks in this process: on Dask's threads, or one after another."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from math import ceil
from typing import Any

from tqdm import tqdm

from acquire_deconv._errors import InputError, TaskError
from acquire_deconv._kernels.parallel import available_cores, using_threads
from acquire_deconv._restore.request import Supervision
from acquire_deconv._tiling.budget import Allowance
from acquire_deconv.solvers._loop import Iteration


@contextmanager
def named(name: str) -> Iterator[None]:
    """Say which tile or frame an error belongs to."""
    try:
        yield
    except Exception as error:
        if not name or isinstance(error, TaskError):
            raise
        if isinstance(error, InputError):
            raise InputError(f"{name}: {error}") from None
        raise TaskError(f"{name} failed: {type(error).__name__}: {error}") from error


@dataclass(frozen=True, eq=False)
class Task:
    """`work` may be sent to another machine; `receive` takes what it returns, here."""

    name: str
    work: Callable[[Supervision], Any]
    receive: Callable[[Any], object] = lambda _: None
    time_limit: float | None = None

    def within(self, supervision: Supervision) -> Supervision:
        return replace(supervision, time_limit=self.time_limit or supervision.time_limit)


@dataclass(frozen=True)
class Stage:
    """`count` independent tasks that need up to `need` bytes each. `done` more ran earlier."""

    title: str
    count: int
    need: int
    done: int = 0


class Engine(ABC):
    """Where tasks run. `remote` says that they do not share this process's memory."""

    remote: bool
    allowance: Allowance

    def run(self, stage: Stage, tasks: Iterable[Task], supervision: Supervision) -> None:
        """Run every task, or raise the error of the first that fails."""
        if not stage.count:
            return
        total = stage.count + stage.done
        # A lone task shows its own iterations.
        own_bar = supervision.progress and (total > 1 or self.remote)
        within = replace(supervision, progress=supervision.progress and not own_bar)
        with tqdm(
            desc=stage.title,
            total=total,
            initial=stage.done,
            unit="",
            leave=False,
            smoothing=0,
            disable=not own_bar or None,
        ) as bar:

            def deliver(task: Task, value: Any) -> None:
                task.receive(value)
                bar.update()

            self._run(stage, tasks, within, deliver)

    @abstractmethod
    def at_once(self, stage: Stage, supervision: Supervision) -> int:
        """How many of a stage's tasks run at the same time."""

    @abstractmethod
    def _run(
        self,
        stage: Stage,
        tasks: Iterable[Task],
        supervision: Supervision,
        deliver: Callable[[Task, Any], None],
    ) -> None: ...


def perform(work: Callable[[Supervision], Any], supervision: Supervision) -> Any:
    with using_threads(supervision.threads):
        return work(supervision)


def time_of_a_tile(supervision: Supervision, tiles: int, at_once: int) -> float | None:
    """A tile's share of the time that its image has."""
    return supervision.time_limit and supervision.time_limit / ceil(tiles / at_once)


class LocalEngine(Engine):
    """As many tasks at once as memory and cores allow, which share the cores among them."""

    remote = False

    def __init__(self, size: int) -> None:
        self.allowance = Allowance(size)

    def at_once(self, stage: Stage, supervision: Supervision) -> int:
        # A callback expects one run at a time, in the caller's thread.
        if stage.count == 1 or supervision.callback is not None or not find_spec("dask"):
            return 1
        cores = supervision.threads or available_cores()
        return max(1, min(cores, stage.count, self.allowance.size // stage.need))

    def _run(
        self,
        stage: Stage,
        tasks: Iterable[Task],
        supervision: Supervision,
        deliver: Callable[[Task, Any], None],
    ) -> None:
        workers = self.at_once(stage, supervision)
        if workers > 1:
            threads = (supervision.threads or available_cores()) // workers
            _run_on_threads(tasks, workers, replace(supervision, threads=threads), deliver)
            return
        for task in tasks:
            with named(task.name):
                value = perform(task.work, task.within(supervision))
            deliver(task, value)


def _run_on_threads(
    tasks: Iterable[Task],
    workers: int,
    supervision: Supervision,
    deliver: Callable[[Task, Any], None],
) -> None:
    from dask.threaded import get

    abandoned, turn = threading.Event(), threading.Lock()

    def stop_if_abandoned(_: Iteration) -> None:
        if abandoned.is_set():
            raise TaskError("the run was abandoned")

    def run(task: Task) -> None:
        with named(task.name):
            value = perform(
                task.work, replace(task.within(supervision), callback=stop_if_abandoned)
            )
        with turn:
            deliver(task, value)

    graph: Any = {("task", number): (partial(run, task),) for number, task in enumerate(tasks)}
    # Leaving the pool waits for its threads, so none writes after a failure or Ctrl-C.
    with ThreadPoolExecutor(workers, "acquire-deconv-tile") as pool:
        try:
            get(graph, list(graph), pool=pool)
        finally:
            abandoned.set()
