"""A restoration as a Dask array: a tile is restored when its chunk is computed."""

import threading
import warnings
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import dask.array as da
import numpy as np

from acquire_deconv._errors import RestorationWarning
from acquire_deconv._kernels.parallel import available_cores
from acquire_deconv._restore.plan import Plan, working_dtype
from acquire_deconv._restore.psf_input import Psf
from acquire_deconv._restore.request import PixelMaps, Supervision
from acquire_deconv._tiling.cluster import on_worker
from acquire_deconv._tiling.engine import named
from acquire_deconv._tiling.grid import Grid, unwrapped
from acquire_deconv._tiling.tally import Tally
from acquire_deconv._tiling.tiles import Block, restore_tile
from acquire_deconv._types import Array, Shape


@dataclass(frozen=True, eq=False)
class ChunkRestorer:
    """What every chunk shares. At most `at_once` are solved together in one process."""

    grid: Grid
    psf: Psf
    plan: Plan
    supervision: Supervision
    at_once: int

    def lazy_image(self, image: Any, maps: PixelMaps) -> Any:
        grid, given = self.grid, maps.given()
        cores = [
            tuple(min(core, length - start) for start in range(0, length, core))
            for length, core in zip(grid.shape, grid.core, strict=True)
        ]
        dtype = working_dtype(image, self.plan.settings)
        return da.map_blocks(
            self._restore,
            *(_one_chunk_a_tile(array, grid) for array in (image, *given.values())),
            keywords=tuple(given),
            chunks=tuple(cores),
            meta=np.empty((0,) * len(cores), dtype),
            token="restore",
        )

    def _restore(
        self, image: Array, *maps: Array, keywords: tuple[str, ...], block_id: Shape
    ) -> Array:
        tile = self.grid.tile(block_id)
        block = Block(image, PixelMaps(**dict(zip(keywords, maps, strict=True))))
        # A worker gives each of its threads a task. Dask's local threads know no memory limit.
        shared = (self.supervision.threads or available_cores()) // self.at_once
        threads = (self.supervision.threads or 1) if on_worker() else shared
        with nullcontext() if on_worker() else _turns(self.at_once), named(self.grid.name(tile)):
            supervision = replace(self.supervision, threads=threads)
            core, report = restore_tile(block, tile, self.psf, self.plan, supervision)
        tally = Tally(self.grid)
        tally.add(report)
        # There is no result left to say these in.
        texts = [text for text in tally.warnings() if text not in self.plan.notes]
        for text in texts + [report.reason] * (not report.converged):
            where = self.grid.name(tile) or "the image"
            warnings.warn(f"{where}: {text}", RestorationWarning, stacklevel=1)
        return core.copy()


@cache
def _turns(count: int) -> threading.Semaphore:
    return threading.Semaphore(count)


def _one_chunk_a_tile(array: Any, grid: Grid) -> Any:
    """The blocks that the tiles read, side by side. Axes of length 1 are left to broadcast."""
    if not isinstance(array, da.Array):
        array = da.from_array(
            array, name=False, meta=np.empty((0,) * len(array.shape), array.dtype)
        )
    array = array[(np.newaxis,) * (len(grid.shape) - array.ndim)]
    chunks = []
    for axis, length in enumerate(array.shape):
        reads = [grid.span(axis, place).read for place in range(grid.counts[axis])]
        reads = reads if length > 1 else [slice(0, 1)]
        runs = [run for read in reads for run in unwrapped(read, length)]
        array = da.concatenate([array[(slice(None),) * axis + (run,)] for run in runs], axis)
        chunks.append(tuple(read.stop - read.start for read in reads))
    return array.rechunk(tuple(chunks), method="tasks")
