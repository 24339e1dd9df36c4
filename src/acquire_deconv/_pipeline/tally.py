"""Add up how the tiles of an image went, into one result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from acquire_deconv._detector.readout import Defects
from acquire_deconv._pipeline.grid import TileGrid, shape_in_words
from acquire_deconv._pipeline.plan import Plan
from acquire_deconv._pipeline.result import Result
from acquire_deconv._pipeline.window import Reblurred, joined
from acquire_deconv._types import Array, Region

_EMPTY = "{} tiles hold no usable pixel, nor do their halos, so they were set to zero"


@dataclass(frozen=True, kw_only=True)
class TileReport:
    """All that comes back from a tile but its pixels, in types that JSON keeps but for the last."""

    converged: bool = True
    reason: str = ""
    history: dict[str, list[float]] = field(default_factory=dict)
    peak: float = 0.0
    defects: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    empty: bool = False
    reblurred: Reblurred | None = None


class Tally:
    """The reports so far. Its size does not grow with their number."""

    def __init__(self, grid: TileGrid) -> None:
        self.grid = grid
        self.count = self.unconverged = self._empty = 0
        self.peak = 0.0
        self.window: Region | None = None  # of the one frame that a report would examine
        self._reblurred: list[Reblurred] = []
        self._reason = ""
        self._history = {name: np.zeros(0) for name in ("objective", "change", "seconds")}
        self._defects = Defects()
        self._notes: dict[str, None] = {}

    @property
    def converged(self) -> bool:
        return self.count == len(self.grid) and not self.unconverged

    def add(self, report: TileReport) -> None:
        self.count += 1
        self._empty += report.empty
        self._reblurred += [report.reblurred] if report.reblurred else []
        self.peak = max(self.peak, report.peak)
        self._defects.counts.update(report.defects)
        self._notes |= dict.fromkeys(report.notes)
        if not report.converged or not self.unconverged:
            self._reason = report.reason or self._reason
        self.unconverged += not report.converged
        for name, values in report.history.items():
            so_far = self._history.get(name, np.zeros(0))
            length = max(so_far.size, len(values))
            combine = np.maximum if name == "change" else np.add
            self._history[name] = combine(_held(so_far, length), _held(np.array(values), length))

    def warnings(self) -> list[str]:
        empty = [_EMPTY.format(self._empty)] if self._empty else []
        return [*self._notes, *self._defects.describe(), *empty]

    def result(self, image: Any, plan: Plan) -> Result:
        settings, objective = plan.settings, self._history["objective"]
        weight, regularizer = plan.estimator.summary()
        return Result(
            image=image,
            weight=weight,
            regularizer=regularizer,
            method=settings.method,
            choice=plan.choice,
            iterations=objective.size,
            converged=self.converged,
            reason=self.verdict(),
            objective=float(objective[-1]) if objective.size else np.nan,
            history=self._history,
            settings=settings,
            _plan=plan,
            _reblurred=joined(self.window, self._reblurred) if self.window else None,
        )

    def verdict(self) -> str:
        total = len(self.grid)
        tiles = f"{total} tile{'s' * (total > 1)} of {shape_in_words(self.grid.core)}"
        if not self.count:
            return f"Not computed yet: the image is a Dask array in {tiles}."
        if total == 1:
            return self._reason
        if self.unconverged:
            return f"{self.unconverged} of {tiles} did not converge. {self._reason}"
        return f"All {tiles} converged."


def _held(values: Array, length: int) -> Array:
    """A history that stays at its last value after its tile has stopped."""
    return np.pad(values, (0, length - values.size), "edge" if values.size else "constant")
