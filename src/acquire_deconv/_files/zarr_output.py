"""An OME-Zarr folder as a sink. It grows under another name, which an interruption leaves."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from math import gcd
from pathlib import Path

from acquire_deconv._errors import InputError
from acquire_deconv._files import resume
from acquire_deconv._files.outputs import FileSink
from acquire_deconv._files.plan import FilePlan, unfinished_folder
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.decisions import Decision
from acquire_deconv._pipeline.engine import Phase, Task
from acquire_deconv._pipeline.options import Options
from acquire_deconv._pipeline.restoration import Restoration
from acquire_deconv._pipeline.tiles import Receipt
from acquire_deconv.io import _zarr_write as ome_zarr
from acquire_deconv.io._atomic import is_zarr, publish_folder, writing
from acquire_deconv.io._guards import byte_count
from acquire_deconv.io._lazy import Box
from acquire_deconv.io._record import encode_record

_CHUNKS_TO_SHRINK = 24  # eight are read, and the means take two copies of them


class ZarrFolder(FileSink):
    def __init__(self, plan: FilePlan) -> None:
        super().__init__(plan)
        self._folder = unfinished_folder(plan.output)
        self._earlier = resume.ResumeState.load(plan.output) if plan.request.resume else None
        if self._earlier:
            resume.require_same(self._folder, self._earlier.fingerprint, self.marks)
        if not self._folder.exists():
            return
        if not self._folder.is_dir() or (any(self._folder.iterdir()) and not is_zarr(self._folder)):
            raise InputError(f"{self._folder} is in the way of the unfinished output")
        if not (plan.request.resume or plan.request.overwrite):
            raise InputError(
                f"{self._folder} holds an unfinished run; --resume continues it, "
                "and --overwrite starts again"
            )

    def earlier_decisions(self) -> Sequence[Decision] | None:
        return self._earlier.decisions if self._earlier else None

    @contextmanager
    def opened(self, restoration: Restoration) -> Iterator[None]:
        plan, folder, decisions = self.plan, self._folder, restoration.decisions
        self._levels = ome_zarr.plan_pyramid(folder, plan.blank, _task_edges(plan, decisions))
        self.canvas, self.axes = self._levels[0], self._levels[0].axes
        if self._earlier is None:
            with writing(folder):
                if folder.exists():
                    shutil.rmtree(folder)
            ome_zarr.create_arrays(self._levels)
        self._state = self._earlier or resume.ResumeState.create(plan.output, self.marks, decisions)
        try:
            yield
        except BaseException:
            if self._state.receipts.is_dir() and not any(self._state.receipts.iterdir()):
                shutil.rmtree(folder, ignore_errors=True)
            raise

    def receipt(self, channel: int, frame: int, tile: int) -> Receipt:
        return self._state.receipt(channel, frame, tile)

    def finish(self, restoration: Restoration) -> None:
        plan = self.plan
        for finer, coarser in pairwise(self._levels):
            _fill_level(finer, coarser, restoration.options)
        # Where locks do not reach, another run may have replaced this one's folder.
        self._state.require_own()
        _remove_half_written_chunks(self._folder)
        ome_zarr.seal(self._levels, plan.blank, encode_record(plan.blank, self.record(restoration)))
        self._state.require_own()
        publish_folder(self._folder, plan.output, overwrite=plan.request.overwrite)
        shutil.rmtree(plan.output / resume.FOLDER, ignore_errors=True)


def _task_edges(plan: FilePlan, decisions: Sequence[Decision]) -> dict[str, int]:
    """Along each axis, the distance at which one task's pixels may end and another's begin."""
    strides = dict.fromkeys(plan.blank.axes, 0)
    for channel, decision in zip(plan.channels, decisions, strict=True):
        cores = dict(zip(channel.pieces[0].axes, decision.grid.core, strict=True))
        for letter, length in plan.blank.sizes.items():
            if (core := cores.get(letter, 1)) < length:
                strides[letter] = gcd(strides[letter], core)
    return {letter: stride for letter, stride in strides.items() if stride}


def _fill_level(finer: ome_zarr.Level, coarser: ome_zarr.Level, options: Options) -> None:
    title, boxes = f"Pyramid level {coarser.path.name}", list(coarser.boxes())
    phase = Phase(title, len(boxes), _CHUNKS_TO_SHRINK * byte_count(coarser.chunks, coarser.dtype))
    tasks = (Task(title.lower(), partial(_shrink, finer, coarser, box)) for box in boxes)
    options.engine.run(phase, tasks, options.controls, options.bar)


def _shrink(finer: ome_zarr.Level, coarser: ome_zarr.Level, box: Box, _: Controls) -> None:
    ome_zarr.shrink(finer, coarser, box)


def _remove_half_written_chunks(folder: Path) -> None:
    """Zarr writes a chunk under a temporary name, which a killed process leaves."""
    for litter in folder.rglob("*.partial"):
        litter.unlink(missing_ok=True)
