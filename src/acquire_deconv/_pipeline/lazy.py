"""A restoration as a Dask array: a tile is restored when its chunk is computed."""

import threading
import warnings
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import dask.array as da
import numpy as np

from acquire_deconv._detector.calibration import PixelMaps
from acquire_deconv._errors import RestorationWarning
from acquire_deconv._forward.psf import Psf
from acquire_deconv._kernels.parallel import available_cores
from acquire_deconv._pipeline.cluster import on_worker
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.engine import Phase, named, perform
from acquire_deconv._pipeline.grid import TileGrid, unwrapped
from acquire_deconv._pipeline.plan import Plan, working_dtype
from acquire_deconv._pipeline.restoration import Restoration
from acquire_deconv._pipeline.sink import Sink
from acquire_deconv._pipeline.source import Frame
from acquire_deconv._pipeline.tally import Tally
from acquire_deconv._pipeline.tiles import restore_tile
from acquire_deconv._types import Array, Shape


class LazySink(Sink):
    """A Dask array for each channel's one frame. Nothing is restored yet."""

    def fill(self, restoration: Restoration) -> None:
        engine, controls = restoration.options.engine, restoration.options.controls
        self._images = []
        for channel, decision in zip(restoration.source, restoration.decisions, strict=True):
            grid = decision.grid
            phase = Phase("Tiles", len(grid), restoration.need, of_tiles=True)
            at_once = min(controls.threads or available_cores(), engine.at_once(phase, controls))
            seconds = engine.time_of_a_tile(phase, len(grid), controls)
            own = replace(controls, time_limit=seconds)
            restorer = _ChunkRestorer(grid, channel.psf, decision.plan, own, at_once)
            self._images.append(restorer.lazy_image(channel.frames[0]))

    def restored(self, channel: int, frame: int) -> Any:
        return self._images[channel]


@dataclass(frozen=True, eq=False)
class _ChunkRestorer:
    """What every chunk shares. At most `at_once` are solved together in one process."""

    grid: TileGrid
    psf: Psf
    plan: Plan
    controls: Controls
    at_once: int

    def lazy_image(self, frame: Frame) -> Any:
        grid, image, given = self.grid, frame.image, frame.maps.given()
        cores = [
            tuple(min(core, length - start) for start in range(0, length, core))
            for length, core in zip(grid.shape, grid.core, strict=True)
        ]
        dtype = working_dtype(image.dtype, self.plan.settings)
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
        block = Frame(image, PixelMaps(**dict(zip(keywords, maps, strict=True))))
        # A worker gives each of its threads a task. Dask's local threads know no memory limit.
        shared = (self.controls.threads or available_cores()) // self.at_once
        threads = (self.controls.threads or 1) if on_worker() else shared
        with nullcontext() if on_worker() else _turns(self.at_once), named(self.grid.name(tile)):
            work = partial(restore_tile, block, tile, self.psf, self.plan)
            core, report = perform(work, replace(self.controls, threads=threads))
        tally = Tally(self.grid)
        tally.add(report)
        # There is no result left to say these in.
        texts = [text for text in tally.warnings() if text not in self.plan.notes]
        for text in texts + [report.reason] * (not report.converged):
            where = self.grid.name(tile) or "the image"
            warnings.warn(f"{where}: {text}", RestorationWarning, stacklevel=1)
        return np.array(core)


@cache
def _turns(count: int) -> threading.Semaphore:
    return threading.Semaphore(count)


def _one_chunk_a_tile(array: Any, grid: TileGrid) -> Any:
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
