"""Where a run's pixels go."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from acquire_deconv._pipeline.decisions import Decision
from acquire_deconv._pipeline.restoration import Restoration
from acquire_deconv._pipeline.section import Section


class Sink(ABC):
    """`run` calls these in the order in which they stand."""

    def earlier_decisions(self) -> Sequence[Decision] | None:
        """Those of an interrupted run that this one continues."""
        return None

    def opened(self, restoration: Restoration) -> AbstractContextManager[object]:
        """Make room for the pixels, and clear up if the run fails."""
        return nullcontext()

    @abstractmethod
    def fill(self, restoration: Restoration) -> None:
        """Have the tiles restored."""

    def finish(self, restoration: Restoration) -> None:  # noqa: B027
        """Complete the output."""

    @abstractmethod
    def restored(self, channel: int, frame: int) -> Any:
        """The result for a frame, as an array that need not be in memory."""


@dataclass(frozen=True)
class ArraySink(Sink):
    """An array in this process. ``section(channel, frame)`` is a frame's place in it."""

    section: Callable[[int, int], Section]

    def fill(self, restoration: Restoration) -> None:
        restoration.restore_tiles(self.section, workers_can_write=False)

    def restored(self, channel: int, frame: int) -> Any:
        return self.section(channel, frame)[...]
