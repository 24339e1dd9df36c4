"""Carry out a plan: restore every piece, and write the output with its record."""

import re
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from acquire_deconv import io
from acquire_deconv._api import restore
from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._memory import available_bytes, format_bytes
from acquire_deconv._restore.result import Result
from acquire_deconv._restore.settings import Settings
from acquire_deconv._types import Array
from acquire_deconv._workflow.pieces import Piece
from acquire_deconv._workflow.plan import ChannelPlan, Plan
from acquire_deconv._workflow.saved_settings import as_json_value
from acquire_deconv.io._guards import byte_count

# How many evenly spaced pieces compete to stand for their channel.
_CANDIDATES = 7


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


def run_plan(plan: Plan) -> Outcome:
    """Restore one file in memory and write it."""
    start = time.perf_counter()
    _require_memory(plan)
    count = sum(len(channel.pieces) for channel in plan.channels)
    hidden = None if plan.request.progress and count > 1 else True
    with tqdm(total=count, desc="Images", unit="image", leave=False, disable=hidden) as bar:
        run = _Run(
            plan,
            observed=replace(plan.image, data=np.asarray(plan.image.data)),
            restored=replace(plan.blank, data=np.empty_like(plan.blank.data, order="C")),
            bar=bar,
        )
        channels = tuple(run.restore_channel(channel) for channel in plan.channels)
    raised = tuple(run.raised.values())
    record = record_of(plan, channels, raised)
    io.write(plan.output, run.restored, settings=record, overwrite=plan.request.overwrite)
    return Outcome(plan, channels, raised, time.perf_counter() - start)


def record_of(
    plan: Plan, channels: Sequence[ChannelOutcome], raised: Sequence[str]
) -> dict[str, Any]:
    """What an output says of how it was made. ``--settings`` reads it back."""
    return {
        "command": plan.request.command_line,
        "input": plan.source,
        "series": plan.image.series,
        "channels": [
            {
                "channel": channel.plan.number,
                "psf": channel.plan.psf.description,
                "choice": channel.result.choice,
                "settings": as_json_value(channel.result.settings),
                "converged": channel.unconverged == 0,
            }
            for channel in channels
        ],
        "notes": [*plan.notes, *raised],
    }


@dataclass
class _Run:
    """A file's pixels while it is restored, and the warnings so far, one of each kind."""

    plan: Plan
    observed: io.Image
    restored: io.Image
    bar: Any
    raised: dict[str, str] = field(default_factory=dict)

    def restore_channel(self, channel: ChannelPlan) -> ChannelOutcome:
        """Choose on one piece and repeat that on the rest, so that they stay comparable."""
        sample = self._most_structured(channel.pieces)
        result = self._restore_piece(channel, sample, channel.settings)
        unconverged = int(not result.converged)
        for piece in channel.pieces:
            if piece is not sample:
                unconverged += not self._restore_piece(channel, piece, result.settings).converged
        return ChannelOutcome(channel, sample, result, unconverged)

    def _restore_piece(
        self, channel: ChannelPlan, piece: Piece, settings: Settings | None
    ) -> Result:
        with self._attributed_to(channel, piece):
            result = restore(
                piece.take(self.observed),
                channel.psf.array,
                settings=settings,
                progress=self.plan.request.progress,
                **self.plan.keywords_for(channel, piece),
            )
            destination = self.plan.target(channel, piece).take(self.restored)
            _store(result.image, destination)
        self.bar.update()
        return replace(result, image=destination)

    def _most_structured(self, pieces: Sequence[Piece]) -> Piece:
        """A piece with something in it: the first frame may be dark, and the top plane empty."""

        def spread(piece: Piece) -> float:
            values = piece.take(self.observed)
            finite = values[np.isfinite(values)]
            return float(finite.std(dtype=np.float64)) if finite.size else -1.0

        if len(pieces) == 1:
            return pieces[0]
        picks = np.unique(np.linspace(0, len(pieces) - 1, _CANDIDATES).round().astype(int))
        return max((pieces[pick] for pick in picks), key=spread)

    @contextmanager
    def _attributed_to(self, channel: ChannelPlan, piece: Piece) -> Iterator[None]:
        """Name the piece in errors and warnings. Each kind of warning shows once a channel."""
        label = piece.label(self.observed)
        prefix = f"{label}: " if label else ""
        show = warnings.showwarning

        def show_once(message: Warning | str, *details: Any, **more: Any) -> None:
            kind = f"{channel.number} {re.sub(r'[0-9.,e+-]+', '', str(message))}"
            if kind not in self.raised:
                self.raised[kind] = f"{prefix}{message}"
                show(self.raised[kind], *details, **more)

        with warnings.catch_warnings():
            warnings.simplefilter("always", RestorationWarning)
            warnings.showwarning = show_once
            try:
                yield
            except InputError as error:
                raise InputError(f"{prefix}{error}") from None


def _store(values: Array, destination: Array) -> None:
    limits, peak = np.finfo(destination.dtype), float(np.abs(values).max())
    if (
        values.dtype != destination.dtype
        and peak
        and not float(limits.tiny) < peak < float(limits.max)
    ):
        raise InputError(f"values of {peak:.1e} do not fit float32; give --dtype float64")
    destination[...] = values


def _require_memory(plan: Plan) -> None:
    """Refuse a file that cannot be held with its output. `restore` checks its own share."""
    needed = sum(byte_count(each.data.shape, each.data.dtype) for each in (plan.image, plan.blank))
    if needed > (free := available_bytes()):
        raise InputError(
            f"the image and its result need {format_bytes(needed)} of memory, "
            f"and {format_bytes(free)} is free"
        )
