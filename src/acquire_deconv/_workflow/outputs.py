"""Where restored tiles go: to memory, into a growing file, or into an OME-Zarr folder."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import gcd
from pathlib import Path
from typing import Any

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._restore.request import Supervision
from acquire_deconv._tiling.engine import Engine, Stage, Task
from acquire_deconv._workflow import resume
from acquire_deconv._workflow.decisions import Decision
from acquire_deconv._workflow.plan import Plan, unfinished_folder
from acquire_deconv.io import _zarr_write as ome_zarr
from acquire_deconv.io._atomic import is_zarr, publish_folder, writing
from acquire_deconv.io._guards import byte_count
from acquire_deconv.io._lazy import Box
from acquire_deconv.io._record import encode_record
from acquire_deconv.io._stream import streaming

Record = Mapping[str, Any]

_CHUNKS_TO_SHRINK = 24  # eight are read, and the means take two copies of them


@dataclass(frozen=True, eq=False)
class Output:
    """`canvas[box] = values` stores pixels, and `finish` the record, after the last of them."""

    canvas: Any
    axes: str
    finish: Callable[[Record], None]
    state: resume.State | None = None

    def receipt(self, slot: int, piece: int, tile: int) -> resume.Receipt | None:
        return self.state.receipt(slot, piece, tile) if self.state else None


@contextmanager
def in_memory(plan: Plan) -> Iterator[Output]:
    restored = replace(plan.blank, data=np.empty_like(plan.blank.data, order="C"))

    def finish(record: Record) -> None:
        io.write(plan.output, restored, settings=record, overwrite=plan.request.overwrite)

    yield Output(restored.data, restored.axes, finish)


@contextmanager
def streamed(plan: Plan, record: Record) -> Iterator[Output]:
    overwrite = plan.request.overwrite
    with streaming(plan.output, plan.blank, record, overwrite=overwrite) as (canvas, finish):
        yield Output(canvas, canvas.axes, finish)


class ZarrRun:
    """A run to OME-Zarr. It grows under another name, which an interruption leaves behind."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._folder = plan, unfinished_folder(plan.output)
        self._marks = resume.fingerprint(plan)
        self.interrupted = resume.State.load(plan, self._marks) if plan.request.resume else None
        if not self._folder.exists():
            return
        if not self._folder.is_dir() or (any(self._folder.iterdir()) and not is_zarr(self._folder)):
            raise InputError(f"{self._folder} is in the way of the unfinished output")
        if not (plan.request.resume or plan.request.overwrite):
            raise InputError(
                f"{self._folder} holds an unfinished run; --resume continues it, "
                "and --overwrite starts again"
            )

    @contextmanager
    def output(
        self, decisions: Sequence[Decision], engine: Engine, supervision: Supervision
    ) -> Iterator[Output]:
        plan, folder = self._plan, self._folder
        levels = ome_zarr.plan_pyramid(folder, plan.blank, _strides(plan, decisions))
        if (state := self.interrupted) is None:
            with writing(folder):
                if folder.exists():
                    shutil.rmtree(folder)
            ome_zarr.create_arrays(levels)
            state = resume.State.create(plan, self._marks, decisions)

        def finish(record: Record) -> None:
            for finer, coarser in pairwise(levels):
                _fill_level(finer, coarser, engine, supervision)
            _remove_half_written_chunks(folder)
            marked = {**record, "fingerprint": self._marks}
            ome_zarr.seal(levels, plan.blank, encode_record(plan.blank, marked))
            publish_folder(folder, plan.output, overwrite=plan.request.overwrite)
            shutil.rmtree(plan.output / resume.FOLDER, ignore_errors=True)

        try:
            yield Output(levels[0], levels[0].axes, finish, state)
        except BaseException:
            if state.receipts.is_dir() and not any(state.receipts.iterdir()):
                shutil.rmtree(folder, ignore_errors=True)
            raise


def _strides(plan: Plan, decisions: Sequence[Decision]) -> dict[str, int]:
    """Along each axis, the distance at which one task's pixels may end and another's begin."""
    strides = dict.fromkeys(plan.blank.axes, 0)
    for channel, decision in zip(plan.channels, decisions, strict=True):
        cores = dict(zip(channel.pieces[0].axes, decision.grid.core, strict=True))
        for letter, length in plan.blank.sizes.items():
            if (core := cores.get(letter, 1)) < length:
                strides[letter] = gcd(strides[letter], core)
    return {letter: stride for letter, stride in strides.items() if stride}


def _fill_level(
    finer: ome_zarr.Level, coarser: ome_zarr.Level, engine: Engine, supervision: Supervision
) -> None:
    title, boxes = f"Pyramid level {coarser.path.name}", list(coarser.boxes())
    stage = Stage(title, len(boxes), _CHUNKS_TO_SHRINK * byte_count(coarser.chunks, coarser.dtype))
    tasks = (Task(title.lower(), partial(_shrink, finer, coarser, box)) for box in boxes)
    engine.run(stage, tasks, supervision)


def _shrink(finer: ome_zarr.Level, coarser: ome_zarr.Level, box: Box, _: Supervision) -> None:
    ome_zarr.shrink(finer, coarser, box)


def _remove_half_written_chunks(folder: Path) -> None:
    """Zarr writes a chunk under a temporary name, which a killed process leaves."""
    for litter in folder.rglob("*.partial"):
        litter.unlink(missing_ok=True)
