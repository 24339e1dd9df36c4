"""What concerns one run alone and is not stored."""

from collections.abc import Callable
from dataclasses import dataclass

from acquire_deconv._errors import InputError
from acquire_deconv.model._checks import whole_number
from acquire_deconv.solvers._loop import Callback, Limits

# Receives the phase, such as "Choosing", and its step, such as "trial 3". It may raise to stop.
Listener = Callable[[str, str], None]


@dataclass(frozen=True)
class Controls:
    """The keywords of `restore` of these names, and a listener for a front end's own display.

    ``on_share`` hears how much of a task is done.
    """

    time_limit: float | None = None
    callback: Callback | None = None
    threads: int | None = None
    listener: Listener | None = None
    on_share: Callable[[float], object] | None = None

    def __post_init__(self) -> None:
        Limits(time_limit=self.time_limit)
        if self.threads is not None:
            whole_number("threads", self.threads, least=1)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}")
