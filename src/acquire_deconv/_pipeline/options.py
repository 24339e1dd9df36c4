"""How a run is carried out. What it computes is in the settings of each channel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.engine import Engine
from acquire_deconv._pipeline.progress import ProgressBar


@dataclass(frozen=True, eq=False)
class Options:
    """The tiles run on ``engine``, and the search there too unless it has its own.

    ``tell`` receives news, and ``warn`` each warning as soon as it is known. With
    ``for_report``, the results keep what only the run can give to a report.
    """

    engine: Engine
    controls: Controls
    tile: int | Sequence[int] | None = None
    search_engine: Engine | None = None
    tell: Callable[[str], object] = lambda _: None
    warn: Callable[[str], object] = lambda _: None
    for_report: bool = True
    bar: ProgressBar = field(default_factory=ProgressBar)
