"""One progress bar for a whole run, and the same steps for a front end that draws its own."""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, count
from threading import Lock
from typing import Any, Self

from acquire_deconv._pipeline.controls import Controls

_LOOK = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left{postfix}"
_TRUSTED = 0.8  # past this share of a forecast, the rest is approached and never reached


class ProgressBar:
    """It shows the share of the forecast work that is done, so the time left covers all stages."""

    def __init__(self, is_shown: bool = False) -> None:
        self.is_shown, self._lock = is_shown, Lock()
        self._forecast, self._shares = dict[str, float](), dict[str, float]()
        self._drawn: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn is not None:
            self._drawn.close()

    def expect(self, forecast: Mapping[str, float]) -> None:
        """The work of some stages, in one unit. It replaces what was expected of them."""
        self._forecast |= forecast

    def follower(self, title: str, stage: str, tasks: int, done: int = 0) -> "Follower":
        """For a stage of so many equal tasks, beside those ``done`` in an earlier run."""
        return Follower(self, title, stage, tasks, done)

    def show(self, title: str, stage: str, share: float, note: str) -> None:
        """A stage is done to this share."""
        self._shares[stage] = share
        done = sum(work * self._shares.get(name, 0) for name, work in self._forecast.items())
        if self.is_shown:
            self._draw(title, done, sum(self._forecast.values()) or 1, note)

    def _draw(self, title: str, done: float, total: float, note: str) -> None:
        from tqdm import tqdm

        if self._drawn is None:
            look = {"bar_format": _LOOK, "leave": False, "smoothing": 0, "miniters": 0}
            self._drawn = tqdm(desc=title, total=total, **look)
        bar, is_new = self._drawn, self._drawn.desc != title
        bar.total, bar.desc, bar.postfix = total, title, note
        bar.update(min(done, total) - bar.n)
        if is_new:
            bar.refresh()


class Follower:
    """Adds up how far the tasks of a stage have come, from any thread."""

    def __init__(self, bar: ProgressBar, title: str, stage: str, tasks: int, done: int) -> None:
        self._bar, self._names, self._tasks, self._earlier = bar, (title, stage), tasks, done
        self._ended, self._running = 0, dict[object, float]()
        self._show()

    def reached(self, task: object, share: float) -> None:
        with self._bar._lock:
            self._running[task] = max(share, self._running.get(task, 0))
            self._show()

    def ended(self, task: object) -> None:
        with self._bar._lock:
            self._running.pop(task, None)
            self._ended += 1
            self._show()

    def _show(self) -> None:
        share, whole = self._ended + sum(self._running.values()), self._earlier + self._tasks
        note = f"{self._earlier + self._ended}/{whole}" if whole > 1 else ""
        self._bar.show(*self._names, share / self._tasks, note)


def step_counter(
    controls: Controls, label: str, unit: str, costs: Sequence[float]
) -> Callable[[], None]:
    """The function to call after each step of a task. ``costs`` are those of the steps expected."""
    steps, marks = count(1), list(accumulate(costs)) or [1.0]

    def advance() -> None:
        step = next(steps)
        if controls.on_share is not None:
            share = marks[step - 1] / marks[-1] if step <= len(marks) else step / len(marks)
            past, rest = max(share - _TRUSTED, 0), 1 - _TRUSTED
            controls.on_share(min(share, _TRUSTED) + rest * past / (past + rest / 2))
        if controls.listener is not None:
            controls.listener(label, f"{unit} {step}")

    return advance
