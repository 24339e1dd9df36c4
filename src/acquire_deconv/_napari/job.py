"""The work behind the buttons. It runs in a worker thread and touches neither layers nor Qt."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from threading import Event
from typing import Any

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError, TaskError
from acquire_deconv._files.channels import ChannelPlan
from acquire_deconv._files.pieces import Piece, channel_axis
from acquire_deconv._files.psf_fit import with_fitted_optics
from acquire_deconv._files.psf_models import ResolvedPsf
from acquire_deconv._files.psf_options import PsfOptions, channel_count, extended_axes
from acquire_deconv._files.psf_source import psf_from_image, resolve_psf
from acquire_deconv._memory import available_bytes, format_bytes
from acquire_deconv._pipeline.budget import Allowance, local_allowance
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.engine import LocalEngine
from acquire_deconv._pipeline.options import Options
from acquire_deconv._pipeline.result import Result
from acquire_deconv._pipeline.run import run
from acquire_deconv._pipeline.section import Section
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.sink import ArraySink
from acquire_deconv._types import Array, Region, Shape
from acquire_deconv.io._guards import byte_count

# Receives how many images are done, how many there are, and the current one's stage and step.
Progress = Callable[[int, int, str, str], None]


class _CancelledError(TaskError):
    """Leaves the run from whichever thread is at work."""


@dataclass(frozen=True, eq=False)
class Restored:
    """The pixels of `region`, one result for each channel, and sentences for the user."""

    pixels: Array
    region: Region
    results: tuple[Result, ...]
    messages: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """`psf` is a layer's image or a model's text. `visible` is None unless this is a preview.

    The frames of a channel share the choice made on the one at `place`, to stay comparable.
    """

    image: io.Image
    psf: io.Image | str
    optics: PsfOptions
    keywords: Mapping[str, Any]
    place: Shape
    visible: Region | None
    fit_psf: bool = True

    def run(self, progress: Progress, cancelled: Event) -> Restored | None:
        """Restore every piece; None if it was cancelled."""
        try:
            return self._run(progress, cancelled)
        except _CancelledError:
            return None

    def _run(self, progress: Progress, cancelled: Event) -> Restored:
        begun: set[tuple[int, int]] = set()
        total = 1

        def listen(phase: str, step: str) -> None:
            if cancelled.is_set():
                raise _CancelledError
            progress(max(len(begun) - 1, 0), total, phase, step)

        controls, messages = Controls(listener=listen), list[str]()
        psfs = [self._fitted_psf(n, controls, messages) for n in range(channel_count(self.image))]
        axes = extended_axes(self.image)[-psfs[0].array.ndim :]
        region = self._region(dict(zip(axes, psfs[0].array.shape, strict=True)))
        observed, restored = self._load(region)
        start = dict(zip(self.image.axes, (part.start for part in region), strict=True))
        psfs = psfs[start.get(channel_axis(observed), 0) :][: channel_count(observed)]
        psfs = [psf.seen_from(tuple(start[letter] for letter in axes)) for psf in psfs]
        shown = {a: at - start[a] for a, at in zip(observed.axes, self.place, strict=False)}
        plans = [
            ChannelPlan.of(observed, number, psf, self.optics, self.keywords, {})
            for number, psf in enumerate(psfs)
        ]
        source = [
            replace(plan.channel(observed, plan.settings()), sample=_nearest(plan.pieces, shown))
            for plan in plans
        ]
        total = len(plans) * len(plans[0].pieces)

        def section(channel: int, frame: int) -> Section:
            begun.add((channel, frame))
            return plans[channel].section(frame, observed, channel, restored.data, restored.axes)

        room = Allowance(local_allowance(None, restored.data.nbytes))
        options = Options(LocalEngine(room, frames_in_turn=True), controls)
        results = run(source, ArraySink(section), options)
        messages += [result.choice for result in results]
        messages += [note for plan in plans for note in plan.notes]
        messages += [text for each in results for text in (*each.warnings, *each._unconverged)]
        return Restored(restored.data, region, tuple(results), tuple(dict.fromkeys(messages)))

    def _fitted_psf(self, channel: int, controls: Controls, messages: list[str]) -> ResolvedPsf:
        """Fitted on the whole image, so that a preview has the PSF of the full run."""
        psf = self._psf(channel)
        if not self.fit_psf or psf.label is None:
            return psf
        plan = ChannelPlan.of(self.image, channel, psf, self.optics, self.keywords, {})
        settings, sentences = with_fitted_optics(plan, self.image, plan.settings(), controls)
        messages += sentences
        return replace(self._psf(channel, settings), stored={"optics": settings.optics})

    def _psf(self, channel: int, saved: Settings | None = None) -> ResolvedPsf:
        if isinstance(self.psf, str):
            return resolve_psf(self.psf, self.image, channel, self.optics, saved)
        return psf_from_image("layer", self.psf, self.image, channel, self.optics)

    def _region(self, psf_sizes: Mapping[str, int]) -> Region:
        """A preview takes in the planes round a slider's, whose light reaches that plane."""
        region = []
        for axis, (letter, length) in enumerate(self.image.sizes.items()):
            part = slice(0, min(length, 3) if letter == "S" else length)  # alpha is not light
            if self.visible is not None and letter != "S":
                part = self.visible[axis]
                reach = psf_sizes.get(letter, 0) // 2 if part.stop - part.start == 1 else 0
                part = slice(max(part.start - reach, 0), min(part.stop + reach, length))
            region.append(part)
        return tuple(region)

    def _load(self, region: Region) -> tuple[io.Image, io.Image]:
        """The region's pixels, and room for the result."""
        shape, stored = tuple(part.stop - part.start for part in region), self.image.data.dtype
        dtype = np.dtype(np.float64 if stored == np.float64 else np.float32)
        needed = byte_count(shape, dtype) + byte_count(shape, stored)
        if needed > (free := available_bytes()):
            raise InputError(
                f"the image and its result need {format_bytes(needed)} of memory, and "
                f"{format_bytes(free)} is free; preview a part, or use the acquire-deconv command"
            )
        observed = replace(self.image, data=np.asarray(self.image.data[region]))
        return observed, replace(observed, data=np.empty(shape, dtype))


def _nearest(pieces: Sequence[Piece], shown: Mapping[str, int]) -> int:
    distances = [sum(abs(at - shown.get(a, at)) for a, at in p.place.items()) for p in pieces]
    return distances.index(min(distances))
