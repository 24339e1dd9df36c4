"""Restore one tile: read it with its halo, solve, and keep the core."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from acquire_deconv._detector.calibration import PixelMaps
from acquire_deconv._detector.readout import Defects
from acquire_deconv._detector.repairs import finisher
from acquire_deconv._forward.psf import Psf
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.grid import Tile
from acquire_deconv._pipeline.plan import Plan, make_plan
from acquire_deconv._pipeline.progress import step_counter
from acquire_deconv._pipeline.section import Section
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.source import Frame
from acquire_deconv._pipeline.tally import TileReport
from acquire_deconv._pipeline.window import Reblurred, overlap, within
from acquire_deconv._types import Array, Region
from acquire_deconv.model._checks import nonnegative_map
from acquire_deconv.solvers._loop import Iteration, Limits


class Receipt(Protocol):
    """The proof, kept with an unfinished output, that one tile is done."""

    def read(self) -> TileReport | None: ...

    def require_run(self) -> None: ...

    def write(self, report: TileReport) -> None: ...


@dataclass(frozen=True, eq=False)
class TileWork:
    """It reads and writes for itself, so only its report goes back, and it can run twice.

    Without a destination the core goes back too. A frame that is one tile may come with settings
    alone, and then measures its own levels.
    """

    block: Frame
    tile: Tile
    psf: Psf
    plan: Plan | Settings
    destination: Section | None
    receipt: Receipt | None
    window: Region | None

    def __call__(self, controls: Controls) -> tuple[Array | None, TileReport]:
        block, plan = self.block.loaded(), self.plan
        if isinstance(plan, Settings):
            plan = make_plan(block, self.psf, plan, controls)
        core, report = restore_tile(block, self.tile, self.psf, plan, controls, self.window)
        if self.destination is None:
            return core, report
        if self.receipt:
            self.receipt.require_run()
        with np.errstate(over="ignore"):  # the sink checks the report's peak against its type
            self.destination[self.tile.core] = core
        if self.receipt:
            self.receipt.write(replace(report, reblurred=None))
        return None, report


def restore_tile(
    block: Frame, tile: Tile, psf: Psf, plan: Plan, controls: Controls, window: Region | None = None
) -> tuple[Array, TileReport]:
    """The restored core of a tile whose block is in memory, and how that went."""
    image, settings, estimator = block.image, plan.settings, plan.estimator
    model, defects = plan.forward_model(psf, image.dtype), Defects(tile.kept)
    window = overlap(window, tile.core) if window else None
    origin = tuple(part.start for part in tile.read)
    seen = model.observe(image, _with_masked_rim(block, tile), origin, defects)
    finish = finisher(seen, model.levels)
    if not seen.good().any():
        finish(unfitted := np.zeros(image.shape, model.dtype))
        core = unfitted[tile.kept]
        return core, TileReport(
            peak=float(np.abs(core).max()),
            defects=dict(defects.counts),
            empty=seen.blank is None and seen.saturated is None,
            reblurred=Reblurred(window, core[within(window, tile.core)] + np.nan)
            if window
            else None,
        )
    start = block.maps.x0
    x0 = None if start is None else np.asarray(nonnegative_map("x0", start, image.shape))
    limits = Limits(settings.tol, settings.max_iter, controls.time_limit)
    fit = estimator.fit(model, seen, defects, x0, limits)
    del seen
    advance = step_counter(controls, "Restoring", "iteration", estimator.iteration_costs())

    def watch(step: Iteration) -> bool | None:
        advance()
        return None if controls.callback is None else controls.callback(step)

    solution = fit(watch)
    finish(solution.x)
    core = solution.x[tile.kept]
    history = {name: values.tolist() for name, values in solution.history.items()}
    share = core.size / image[tile.fitted].size
    history["objective"] = [share * value for value in history["objective"]]
    kept = Reblurred(window, solution.reblurred(within(window, tile.read))) if window else None
    return core, TileReport(
        converged=solution.converged,
        reason=solution.reason,
        history=history,
        peak=max(float(core.max()), -float(core.min())),
        defects=dict(defects.counts),
        notes=list(plan.notes),
        reblurred=kept,
    )


def _with_masked_rim(block: Frame, tile: Tile) -> PixelMaps:
    if block.image[tile.fitted].shape == block.image.shape:
        return block.maps
    mask = np.ones(block.image.shape, bool)
    mask[tile.fitted] = False
    if block.maps.mask is not None:
        mask |= np.asarray(block.maps.mask) != 0
    return replace(block.maps, mask=mask)
