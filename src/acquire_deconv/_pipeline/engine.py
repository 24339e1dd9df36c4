"""Run named tasks in this process: side by side on threads, or one after another."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil
from typing import Any

from acquire_deconv._errors import InputError, TaskError
from acquire_deconv._kernels.parallel import available_cores, using_threads
from acquire_deconv._pipeline.budget import Allowance
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.progress import ProgressBar
from acquire_deconv._pipeline.source import Frame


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
    work: Callable[[Controls], Any]
    receive: Callable[[Any], object] = lambda _: None
    own_controls: Mapping[str, Any] = field(default_factory=dict)

    def within(self, controls: Controls) -> Controls:
        return replace(controls, **self.own_controls)


@dataclass(frozen=True)
class Phase:
    """`count` independent tasks that need up to `need` bytes each. `done` more ran earlier.

    `stage` names their work in the progress bar's forecast.
    """

    title: str
    count: int
    need: int
    done: int = 0
    of_tiles: bool = False
    stage: str = ""


class Engine(ABC):
    """Where tasks run. `remote` says that they do not share this process's memory."""

    remote: bool
    allowance: Allowance

    def run(
        self, phase: Phase, tasks: Iterable[Task], controls: Controls, bar: ProgressBar
    ) -> None:
        """Run every task, or raise the error of the first that fails."""
        if not phase.count:
            return
        follower = bar.follower(phase.title, phase.stage, phase.count, phase.done)

        def followed(task: Task) -> Task:
            own = {**task.own_controls, "on_share": partial(follower.reached, id(task.work))}
            return task if self.remote else replace(task, own_controls=own)

        def deliver(task: Task, value: Any) -> None:
            task.receive(value)
            follower.ended(id(task.work))

        self._run(phase, map(followed, tasks), controls, deliver)

    def sendable(self, frame: Frame) -> Frame:
        """A frame as a task can carry it."""
        return frame.portable() if self.remote else frame

    def time_of_a_tile(self, phase: Phase, tiles: int, controls: Controls) -> float | None:
        """A tile's share of the time that its frame has."""
        at_once = self.at_once(phase, controls)
        return controls.time_limit and controls.time_limit / ceil(tiles / at_once)

    @abstractmethod
    def at_once(self, phase: Phase, controls: Controls) -> int:
        """How many of a phase's tasks run at the same time."""

    @abstractmethod
    def _run(
        self,
        phase: Phase,
        tasks: Iterable[Task],
        controls: Controls,
        deliver: Callable[[Task, Any], None],
    ) -> None: ...


def perform(work: Callable[[Controls], Any], controls: Controls) -> Any:
    with using_threads(controls.threads):
        return work(controls)


class LocalEngine(Engine):
    """As many tasks at once as memory and cores allow, which share the cores among them.

    With ``frames_in_turn`` that holds only for tiles, so that a call takes one frame's memory.
    """

    remote = False

    def __init__(self, allowance: Allowance, frames_in_turn: bool = False) -> None:
        self.allowance, self._frames_in_turn = allowance, frames_in_turn

    def at_once(self, phase: Phase, controls: Controls) -> int:
        # A callback expects one run at a time, in the caller's thread.
        if controls.callback is not None or (self._frames_in_turn and not phase.of_tiles):
            return 1
        cores = controls.threads or available_cores()
        return max(1, min(cores, phase.count, self.allowance.size // phase.need))

    def _run(
        self,
        phase: Phase,
        tasks: Iterable[Task],
        controls: Controls,
        deliver: Callable[[Task, Any], None],
    ) -> None:
        workers, waiting = self.at_once(phase, controls), iter(tasks)
        abandoned, turn = threading.Event(), threading.Lock()

        def listen(title: str, step: str) -> None:
            if abandoned.is_set():
                raise TaskError("the run was abandoned")
            if controls.listener is not None:
                controls.listener(title, step)

        def work(shared: Controls) -> None:
            while not abandoned.is_set():
                with turn:
                    task = next(waiting, None)
                if task is None:
                    return
                with named(task.name):
                    value = perform(task.work, task.within(shared))
                with turn:
                    deliver(task, value)

        if workers == 1:
            work(controls)
            return
        threads = (controls.threads or available_cores()) // workers
        shared = replace(controls, threads=threads, listener=listen)
        # Leaving the pool waits for its threads, so none writes after a failure or Ctrl-C.
        with ThreadPoolExecutor(workers, "acquire-deconv-tile") as pool:
            try:
                for ended in as_completed([pool.submit(work, shared) for _ in range(workers)]):
                    ended.result()
            finally:
                abandoned.set()
