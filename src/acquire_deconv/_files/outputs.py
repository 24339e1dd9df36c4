"""Files as sinks: written whole at the end, or growing tile by tile. Each holds a record."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._files.plan import FilePlan
from acquire_deconv._files.resume import fingerprint
from acquire_deconv._files.saved_settings import as_json_value
from acquire_deconv._pipeline.engine import named
from acquire_deconv._pipeline.restoration import Restoration
from acquire_deconv._pipeline.section import Section
from acquire_deconv._pipeline.sink import Sink
from acquire_deconv._pipeline.tiles import Receipt
from acquire_deconv.io._stream import streaming
from acquire_deconv.io._write import ZARR_SUFFIX, output_suffix


class FileSink(Sink):
    """Once it is opened, ``canvas[box] = values`` stores pixels along the named ``axes``."""

    canvas: Any
    axes: str
    workers_can_write = True

    def __init__(self, plan: FilePlan) -> None:
        self.plan = plan
        self.marks = fingerprint(plan) if output_suffix(plan.output) == ZARR_SUFFIX else {}

    def section(self, channel: int, frame: int) -> Section:
        plan = self.plan
        return plan.channels[channel].section(frame, plan.image, channel, self.canvas, self.axes)

    def receipt(self, channel: int, frame: int, tile: int) -> Receipt | None:
        return None

    def fill(self, restoration: Restoration) -> None:
        restoration.restore_tiles(self.section, self.workers_can_write, receipt=self.receipt)
        stored, kept = self.plan.image.data.dtype, self.plan.blank.data.dtype
        least, most = (float(limit) for limit in (np.finfo(kept).tiny, np.finfo(kept).max))
        for (channel, frame), tally in restoration.each_tally():
            if stored.itemsize > kept.itemsize and tally.peak and not least < tally.peak < most:
                with named(restoration.source[channel].frames[frame].label):
                    raise InputError(
                        f"values of {tally.peak:.1e} do not fit float32; give --dtype float64"
                    )

    def restored(self, channel: int, frame: int) -> Section:
        return written_section(self.plan, self._written, channel, frame)

    @cached_property
    def _written(self) -> io.Image:
        return io.read(self.plan.output, lazy=True)

    def record(self, restoration: Restoration) -> dict[str, Any]:
        """What the output says of how it was made. ``--settings`` reads it back."""
        plan, channels = self.plan, []
        for channel, decision, tallies in zip(
            plan.channels, restoration.decisions, restoration.tallies, strict=True
        ):
            entry = {
                "channel": channel.number,
                "psf": channel.psf.description,
                "frame": decision.sample,
                "choice": decision.plan.choice,
                "settings": as_json_value(decision.plan.settings),
                "converged": all(tally.converged for tally in tallies),
            }
            tiles = {"tile": decision.grid.core, "halo": decision.grid.halo}
            channels.append(entry | tiles if len(decision.grid) > 1 else entry)
        return {
            "command": plan.request.command_line,
            "input": plan.source,
            "series": plan.image.series,
            "channels": channels,
            "notes": [*plan.notes, *restoration.warnings],
        } | ({"fingerprint": self.marks} if self.marks else {})


def written_section(plan: FilePlan, written: io.Image, channel: int, frame: int) -> Section:
    """A frame's place in the finished output."""
    if plan.bayer:
        written = replace(plan.bayer, raw=replace(plan.bayer.raw, data=written.data)).split()
    # Some formats store the colours of a picture as channels.
    axes = written.axes if "C" in plan.image.axes else written.axes.replace("C", "S")
    return plan.channels[channel].section(frame, plan.image, channel, written.data, axes)


class HeldFile(FileSink):
    """Filled in memory, and written at the end."""

    workers_can_write = False

    @contextmanager
    def opened(self, restoration: Restoration) -> Iterator[None]:
        plan = self.plan
        like = plan.image if plan.bayer else plan.blank
        self.canvas, self.axes = np.empty(like.data.shape, plan.blank.data.dtype), like.axes
        yield

    def finish(self, restoration: Restoration) -> None:
        plan, record = self.plan, self.record(restoration)
        restored = replace(
            plan.blank, data=plan.bayer.woven(self.canvas) if plan.bayer else self.canvas
        )
        io.write(plan.output, restored, settings=record, overwrite=plan.request.overwrite)

    def restored(self, channel: int, frame: int) -> Section:
        return self.section(channel, frame)


class StreamedFile(FileSink):
    """Each tile goes straight to its place on disk."""

    @contextmanager
    def opened(self, restoration: Restoration) -> Iterator[None]:
        plan, record = self.plan, self.record(restoration)
        with streaming(plan.output, plan.blank, record, overwrite=plan.request.overwrite) as file:
            self.canvas, self._seal = file
            self.axes = self.canvas.axes
            yield

    def finish(self, restoration: Restoration) -> None:
        self._seal(self.record(restoration))
