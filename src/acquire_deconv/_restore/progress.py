"""The progress bar, and the same steps for a front end that draws its own."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from itertools import count

# Receives the stage, such as "Choosing", and its step, such as "trial 3". It may raise to stop.
Listener = Callable[[str, str], None]

_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Tell a listener of every step that this thread takes, those of the search included."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def progress_bar(
    shown: bool, label: str, unit: str, total: int | None = None
) -> Iterator[Callable[[], object]]:
    """Yields the function that advances the bar by one."""
    listener, steps, bar = _LISTENER.get(), count(1), None

    def advance() -> None:
        if bar is not None:
            bar.update()
        if listener is not None:
            listener(label, f"{unit} {next(steps)}")

    with ExitStack() as stack:
        if shown:
            from tqdm import tqdm

            bar = stack.enter_context(tqdm(desc=label, unit=f" {unit}s", total=total, leave=False))
        yield advance
