"""The progress bar, and the same steps for a front end that draws its own."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from typing import Any

from acquire_deconv._pipeline.controls import Controls


@contextmanager
def progress_bar(
    controls: Controls, label: str, unit: str, total: int | None = None
) -> Iterator[Callable[[], object]]:
    """Yields the function that advances the bar by one. The first step makes it appear."""
    steps, bars = count(1), list[Any]()

    def advance() -> None:
        if controls.progress and not bars:
            from tqdm import tqdm

            bar = tqdm(desc=label, unit=f" {unit}s", total=total, leave=False)
            bars.append(stack.enter_context(bar))
        for bar in bars:
            bar.update()
        if controls.listener is not None:
            controls.listener(label, f"{unit} {next(steps)}")

    with ExitStack() as stack:
        yield advance


@contextmanager
def task_bar(shown: bool, title: str, total: int, done: int) -> Iterator[Callable[[], object]]:
    """The same for whole tasks, on a terminal only."""
    if not shown:
        yield lambda: None
        return
    from tqdm import tqdm

    look = {"unit": "", "leave": False, "smoothing": 0, "disable": None}
    with tqdm(desc=title, total=total, initial=done, **look) as bar:
        yield bar.update
