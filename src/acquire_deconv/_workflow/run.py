"""Carry out a plan: restore every tile of every piece, and write the output with its record."""

import re
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._restore.request import Supervision
from acquire_deconv._restore.result import Result
from acquire_deconv._restore.settings import Settings
from acquire_deconv._tiling.engine import Engine, Stage, Task, named, time_of_a_tile
from acquire_deconv._tiling.grid import shape_in_words
from acquire_deconv._tiling.layout import require_room
from acquire_deconv._tiling.tally import Tally
from acquire_deconv._tiling.tiles import Block
from acquire_deconv._workflow import outputs
from acquire_deconv._workflow.decisions import Channel, Decision, decide, models_of_pieces, workload
from acquire_deconv._workflow.pieces import Piece
from acquire_deconv._workflow.plan import ChannelPlan, Plan
from acquire_deconv._workflow.saved_settings import as_json_value
from acquire_deconv._workflow.units import Unit
from acquire_deconv.io._guards import byte_count
from acquire_deconv.io._write import ZARR_SUFFIX, output_suffix

# A file that takes no more of the allowance than this, with its result, is held in memory.
_SHARE_HELD = 0.1


@dataclass(frozen=True, eq=False)
class ChannelOutcome:
    """How one channel went. `result` is that of `sample`, the piece that stood for the channel."""

    plan: ChannelPlan
    sample: Piece
    result: Result
    unconverged: int


@dataclass(frozen=True, eq=False)
class Outcome:
    plan: Plan
    channels: tuple[ChannelOutcome, ...]
    warnings: tuple[str, ...]
    seconds: float

    @property
    def settings(self) -> tuple[Settings, ...]:
        return tuple(channel.result.settings for channel in self.channels)


def run_plan(plan: Plan, engine: Engine, tell: Callable[[str], None]) -> Outcome:
    """Restore one file and write it."""
    start = time.perf_counter()
    resources = plan.request.resources
    supervision = Supervision(resources.time_limit, None, plan.request.progress, resources.threads)
    zarr_run = outputs.ZarrRun(plan) if output_suffix(plan.output) == ZARR_SUFFIX else None
    size = sum(byte_count(each.data.shape, each.data.dtype) for each in (plan.image, plan.blank))
    held = not engine.remote and size <= _SHARE_HELD * engine.allowance.size
    image = replace(plan.image, data=np.asarray(plan.image.data)) if held else plan.image
    channels = [Channel.of(plan, channel, image) for channel in plan.channels]
    interrupted = zarr_run and zarr_run.interrupted
    decisions = interrupted.decisions if interrupted else decide(channels, engine, supervision)
    run = _Run(plan, list(zip(channels, decisions, strict=True)), engine, supervision)
    opened: AbstractContextManager[outputs.Output]
    if zarr_run:
        opened = zarr_run.output(decisions, engine, supervision)
    else:
        opened = outputs.in_memory(plan) if held else outputs.streamed(plan, run.record())
    with opened as output:
        run.restore_tiles(output, tell)
        output.finish(run.record())
    return Outcome(plan, run.outcomes(output), run.warnings, time.perf_counter() - start)


class _Run:
    """The tiles of one file, how they went, and the warnings so far, one of each kind."""

    def __init__(
        self,
        plan: Plan,
        channels: Sequence[tuple[Channel, Decision]],
        engine: Engine,
        supervision: Supervision,
    ) -> None:
        self._plan, self._channels = plan, channels
        self._engine, self._supervision = engine, supervision
        self._tallies = [[Tally(d.grid) for _ in c.plan.pieces] for c, d in channels]
        self._raised: dict[str, str] = {}
        self._need = 0
        for channel, decision in channels:
            work = workload([channel], [decision.model.settings])
            require_room(work, decision.grid, engine.allowance)
            self._need = max(self._need, work.bytes_for(decision.grid))
            notes = [*channel.psf.notes, *decision.model.notes, *decision.notes]
            self._warn(channel, decision.sample, notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._raised.values())

    def restore_tiles(self, output: outputs.Output, tell: Callable[[str], None]) -> None:
        left = self._tiles_left(output)
        done = sum(tally.count for tallies in self._tallies for tally in tallies)
        count = sum(map(len, left.values()))
        grids = list(dict.fromkeys(d.grid for _, d in self._channels if len(d.grid) > 1))
        for grid in grids:
            tell(
                f"Tiles: {len(grid)} of {shape_in_words(grid.core)}, "
                f"with halos of {shape_in_words(grid.halo)}"
            )
        if done:
            tell(f"Resuming: {done} of {done + count} tiles were done")
        stage = Stage("Tiles" if grids else "Images", count, self._need, done)
        self._engine.run(stage, self._tasks(left, output, stage), self._supervision)
        for (channel, _), tallies in zip(self._channels, self._tallies, strict=True):
            for piece, tally in enumerate(tallies):
                with named(channel.label(piece)):
                    _require_range(tally.peak, self._plan.blank.data.dtype, channel.image)
                self._warn(channel, piece, tally.warnings())

    def _tiles_left(self, output: outputs.Output) -> dict[tuple[int, int], set[int]]:
        """By slot and piece. The reports of tiles that an earlier run finished are counted in."""
        left: dict[tuple[int, int], set[int]] = {}
        for slot, tallies in enumerate(self._tallies):
            for piece, tally in enumerate(tallies):
                for number in range(len(tally.grid)):
                    receipt = output.receipt(slot, piece, number)
                    if receipt and (report := receipt.read()):
                        tally.add(report)
                    else:
                        left.setdefault((slot, piece), set()).add(number)
        return left

    def _tasks(
        self, left: dict[tuple[int, int], set[int]], output: outputs.Output, stage: Stage
    ) -> Iterator[Task]:
        pieces = [(*self._channels[slot], piece) for slot, piece in left]
        tiled = [(c, d, piece) for c, d, piece in pieces if len(d.grid) > 1 and piece != d.sample]
        models = models_of_pieces(tiled, self._engine, self._supervision)
        at_once = self._engine.at_once(stage, self._supervision)

        def tasks_of(channel: Channel, decision: Decision, piece: int) -> Iterator[Task]:
            slot, grid, model = channel.plan.slot, decision.grid, decision.model
            own = model if piece == decision.sample else models.get((slot, piece), model.settings)
            image, maps = channel.inputs(piece)
            target = self._plan.target(channel.plan, channel.plan.pieces[piece])
            destination = target.section(output.canvas, output.axes)
            seconds = time_of_a_tile(self._supervision, len(grid), at_once)
            for tile in grid:
                if tile.number in left[slot, piece]:
                    block = Block.of(image, maps, tile, cut_now=self._engine.remote)
                    receipt = output.receipt(slot, piece, tile.number)
                    unit = Unit(block, tile, channel.psf, own, destination, receipt)
                    name = ", ".join(filter(None, [channel.label(piece), grid.name(tile)]))
                    yield Task(name, unit, self._tallies[slot][piece].add, seconds)

        return (task for each in pieces for task in tasks_of(*each))

    def record(self) -> dict[str, Any]:
        """What the output says of how it was made. ``--settings`` reads it back."""
        channels = []
        for (channel, decision), tallies in zip(self._channels, self._tallies, strict=True):
            entry = {
                "channel": channel.plan.number,
                "psf": channel.plan.psf.description,
                "choice": decision.model.choice,
                "settings": as_json_value(decision.model.settings),
                "converged": all(tally.converged for tally in tallies),
            }
            tiles = {"tile": decision.grid.core, "halo": decision.grid.halo}
            channels.append(entry | tiles if len(decision.grid) > 1 else entry)
        return {
            "command": self._plan.request.command_line,
            "input": self._plan.source,
            "series": self._plan.image.series,
            "channels": channels,
            "notes": [*self._plan.notes, *self.warnings],
        }

    def outcomes(self, output: outputs.Output) -> tuple[ChannelOutcome, ...]:
        restored, axes = output.canvas, output.axes
        if not isinstance(restored, np.ndarray):
            written = io.read(self._plan.output, lazy=True)
            # Some formats store the colours of a picture as channels.
            restored = written.data
            axes = written.axes if "C" in axes else written.axes.replace("C", "S")
        outcomes = []
        for (channel, decision), tallies in zip(self._channels, self._tallies, strict=True):
            sample = channel.plan.pieces[decision.sample]
            image = self._plan.target(channel.plan, sample).section(restored, axes)
            result = tallies[decision.sample].result(image, decision.model)
            unconverged = sum(not tally.converged for tally in tallies)
            outcomes.append(ChannelOutcome(channel.plan, sample, result, unconverged))
        return tuple(outcomes)

    def _warn(self, channel: Channel, piece: int, texts: Sequence[str]) -> None:
        """Name the piece in warnings. Each kind of warning shows once a channel."""
        for text in texts:
            kind = f"{channel.plan.number} {re.sub(r'[0-9.,e+-]+', '', text)}"
            if kind not in self._raised:
                self._raised[kind] = ": ".join(filter(None, [channel.label(piece), text]))
                warnings.warn(self._raised[kind], RestorationWarning, stacklevel=1)


def _require_range(peak: float, dtype: np.dtype[Any], image: io.Image) -> None:
    limits = np.finfo(dtype)
    narrower = image.data.dtype.itemsize > dtype.itemsize
    if narrower and peak and not float(limits.tiny) < peak < float(limits.max):
        raise InputError(f"values of {peak:.1e} do not fit float32; give --dtype float64")
