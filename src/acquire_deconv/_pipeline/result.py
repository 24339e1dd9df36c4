"""What `restore` returns."""

from dataclasses import dataclass, field
from typing import Any

from acquire_deconv._pipeline.notebook import compact_view
from acquire_deconv._pipeline.plan import Plan
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.window import Reblurred
from acquire_deconv._types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A restored image, and how it came about.

    Attributes
    ----------
    image
        With the input's shape and units, never clipped or rescaled. Lazy for a Dask input.
    weight, regularizer, method
        What was used. For a blend, the weight is that of its largest part that has one. With
        ``channel_axis``, ``weight`` and ``regularizer`` are tuples if the channels differ.
    choice
        What was chosen and why, in a sentence.
    iterations
        How many the final run took.
    converged
        Whether it met its stopping rule, rather than a limit.
    reason
        Why it stopped, in a sentence.
    objective
        The last value of the objective, in the image's units.
    history
        Arrays ``"objective"``, ``"change"`` and ``"seconds"``, with one entry an iteration.
    settings
        Repeats the run without the search.
    warnings
        The text of the warnings that the run gave.
    channels
        With ``channel_axis``, the result of each channel.
    """

    image: Any = field(repr=False)
    weight: float | tuple[float, ...]
    regularizer: str | tuple[str, ...]
    method: str
    choice: str = field(repr=False)
    iterations: int
    converged: bool
    reason: str
    objective: float
    history: dict[str, Array] = field(repr=False)
    settings: Settings = field(repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    channels: tuple["Result", ...] = field(default=(), repr=False)
    _plan: Plan | None = field(default=None, repr=False)
    _reblurred: Reblurred | None = field(default=None, repr=False)
    _frame: int = field(default=0, repr=False)  # the one that stood for its channel
    _unconverged: tuple[str, ...] = field(default=(), repr=False)  # each such frame's reason

    def _repr_html_(self) -> str:
        shape = " × ".join(map(str, self.image.shape))
        rows = [
            ("Image", f"{shape}, {self.image.dtype}"),
            ("Model", self.choice),
            ("Iterations", f"{self.iterations}. {self.reason}"),
            *(("Warning", text) for text in self.warnings),
        ]
        return compact_view([part.image for part in self.channels or (self,)], rows)
