"""Restore one channel of an array: whole, in tiles, or lazily."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._kernels.parallel import available_cores
from acquire_deconv._restore.execution import restore_block
from acquire_deconv._restore.observation import describe_defects
from acquire_deconv._restore.plan import Plan, make_plan, working_dtype
from acquire_deconv._restore.psf_input import Psf
from acquire_deconv._restore.request import PixelMaps, Sliceable, Supervision
from acquire_deconv._restore.result import Result
from acquire_deconv._restore.settings import Settings
from acquire_deconv._tiling.budget import local_allowance, parse_memory, parse_tile
from acquire_deconv._tiling.cluster import ClusterEngine, callers_client
from acquire_deconv._tiling.engine import Engine, LocalEngine, Stage, Task, time_of_a_tile
from acquire_deconv._tiling.grid import Grid, Tile
from acquire_deconv._tiling.layout import Workload, lay_out
from acquire_deconv._tiling.tally import Tally, TileReport
from acquire_deconv._tiling.tiles import Block, restore_tile
from acquire_deconv._types import Array
from acquire_deconv.solvers._loop import Callback, Iteration


def is_dask(image: Any) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(image, module.Array)


@dataclass(frozen=True, eq=False)
class Tiler:
    """How the channels of one call are cut, and where their tiles run."""

    tile: int | Sequence[int] | None
    engine: Engine
    supervision: Supervision

    @classmethod
    def for_call(
        cls,
        image: Sliceable,
        result_bytes: int,
        tile: int | Sequence[int] | None,
        memory: int | str | None,
        supervision: Supervision,
    ) -> "Tiler":
        budget, lazy = parse_memory(memory), is_dask(image)
        if lazy and supervision.callback is not None:
            raise InputError("callback cannot follow a Dask array, which is computed later")
        engine: Engine = LocalEngine(local_allowance(budget, 0 if lazy else result_bytes))
        asked = lazy or tile is not None or budget is not None
        client = callers_client() if asked and supervision.callback is None else None
        # Building a lazy image must not wait for a queued job to bring the first worker.
        if client is not None and (not lazy or client.nthreads()):
            engine = ClusterEngine(client, budget)
        return cls(tile, engine, supervision)

    def restore(self, image: Sliceable, psf: Psf, settings: Settings, maps: PixelMaps) -> Result:
        shape, dtype = tuple(image.shape), working_dtype(image, settings)
        tile, allowance = parse_tile(self.tile, shape), self.engine.allowance
        if is_dask(image):
            allowance = replace(allowance, spread=True)
        # What cannot fit is refused before the search, which then settles the halo.
        lay_out(Workload(shape, dtype, [(psf, settings)]), tile, allowance)
        plan = make_plan(image, psf, settings, maps, self.supervision)
        work = Workload(shape, dtype, [(psf, plan.settings)])
        grid, notes = lay_out(work, tile, allowance)
        stage = Stage("Tiles", len(grid), work.bytes_for(grid))
        if is_dask(image):
            result = self._lazily(image, maps, psf, plan, grid, stage)
        elif len(grid) > 1:
            result = self._in_tiles(image, maps, psf, plan, grid, stage)
        else:
            block = Block.of(image, maps, next(iter(grid))).loaded()
            result, defects = restore_block(block.image, psf, plan, block.maps, self.supervision)
            result = replace(result, warnings=(*result.warnings, *describe_defects(defects)))
        warnings = dict.fromkeys([*psf.notes, *plan.notes, *notes, *result.warnings])
        return replace(result, warnings=tuple(warnings))

    def _in_tiles(
        self, image: Sliceable, maps: PixelMaps, psf: Psf, plan: Plan, grid: Grid, stage: Stage
    ) -> Result:
        restored, tally = np.empty(grid.shape, working_dtype(image, plan.settings)), Tally(grid)

        def receive(tile: Tile, outcome: tuple[Array, TileReport]) -> None:
            restored[tile.core] = outcome[0]
            tally.add(outcome[1])

        def task(tile: Tile) -> Task:
            block = Block.of(image, maps, tile, cut_now=self.engine.remote)
            work = partial(restore_tile, block, tile, psf, plan)
            return Task(grid.name(tile), work, partial(receive, tile), seconds)

        supervision = self.supervision
        if supervision.callback is not None:
            supervision = replace(supervision, callback=_Latched(supervision.callback))
        seconds = time_of_a_tile(supervision, len(grid), self.engine.at_once(stage, supervision))
        self.engine.run(stage, map(task, grid), supervision)
        return tally.result(restored, plan)

    def _lazily(
        self, image: Sliceable, maps: PixelMaps, psf: Psf, plan: Plan, grid: Grid, stage: Stage
    ) -> Result:
        from acquire_deconv._tiling.lazy import ChunkRestorer

        cores = self.supervision.threads or available_cores()
        at_once = min(cores, self.engine.at_once(stage, self.supervision))
        seconds = time_of_a_tile(self.supervision, len(grid), at_once)
        supervision = replace(self.supervision, time_limit=seconds, progress=False)
        restorer = ChunkRestorer(grid, psf, plan, supervision, at_once)
        return Tally(grid).result(restorer.lazy_image(image, maps), plan)


@dataclass
class _Latched:
    """Once a callback has said stop, the tiles that are left stop after their first iteration."""

    callback: Callback
    stopped: bool = False

    def __call__(self, iteration: Iteration) -> bool:
        self.stopped = self.stopped or bool(self.callback(iteration))
        return self.stopped
