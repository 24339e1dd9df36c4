"""The work behind the buttons. It runs in a worker thread and touches neither layers nor Qt."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from acquire_deconv import io
from acquire_deconv._api import restore
from acquire_deconv._errors import InputError
from acquire_deconv._memory import available_bytes, format_bytes
from acquire_deconv._restore.progress import listening
from acquire_deconv._restore.request import Region
from acquire_deconv._restore.result import Result
from acquire_deconv._types import Array, Shape
from acquire_deconv._workflow.pieces import Piece, channel_axis, pieces_of
from acquire_deconv._workflow.psf_models import ResolvedPsf
from acquire_deconv._workflow.psf_options import PsfOptions, channel_count, extended_axes
from acquire_deconv._workflow.psf_source import psf_from_image, resolve_psf
from acquire_deconv.io._guards import byte_count
from acquire_deconv.io._image import steps_of

# Receives how many images are done, how many there are, and the current one's stage and step.
Progress = Callable[[int, int, str, str], None]


class _CancelledError(Exception):
    """Leaves the search, which no callback can stop."""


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

    def run(self, progress: Progress, cancelled: Event) -> Restored | None:
        """Restore every piece; None if it was cancelled."""
        try:
            return self._run(progress, cancelled)
        except _CancelledError:
            return None

    def _run(self, progress: Progress, cancelled: Event) -> Restored:
        psfs = [self._psf(channel) for channel in range(channel_count(self.image))]
        axes = extended_axes(self.image)[-psfs[0].array.ndim :]
        region = self._region(dict(zip(axes, psfs[0].array.shape, strict=True)))
        observed, restored = self._load(region)
        start = dict(zip(self.image.axes, (part.start for part in region), strict=True))
        psfs = psfs[start.get(channel_axis(observed), 0) :][: channel_count(observed)]
        shown = {a: at - start[a] for a, at in zip(observed.axes, self.place, strict=False)}
        tasks = [
            (channel, piece)
            for channel in range(len(psfs))
            for piece in sorted(pieces_of(observed, channel, axes), key=partial(_distance, shown))
        ]
        steps = steps_of(observed)
        spacing = [steps[letter] for letter in axes] if set(axes) <= set(steps) else None
        first: dict[int, Result] = {}
        messages = [note for each in psfs for note in each.notes]

        def watch(done: int, stage: str, step: str) -> None:
            if cancelled.is_set():
                raise _CancelledError
            progress(done, len(tasks), stage, step)

        for done, (channel, piece) in enumerate(tasks):
            repeated = {"settings": first[channel].settings} if channel in first else self.keywords
            with listening(partial(watch, done)):
                result = restore(
                    piece.take(observed),
                    psfs[channel].array,
                    spacing=spacing,
                    callback=lambda _: cancelled.is_set(),  # tiles may run in other threads
                    **repeated,
                )
            if cancelled.is_set():
                raise _CancelledError
            (destination := piece.take(restored))[...] = result.image
            first.setdefault(channel, replace(result, image=destination))
            messages += [*result.warnings, *([] if result.converged else [result.reason])]
        if axes != extended_axes(observed):
            messages.append(f"The PSF is {len(axes)}-D, so each plane was restored on its own.")
        choices = [result.choice for result in first.values()]
        return Restored(
            restored.data, region, tuple(first.values()), tuple(dict.fromkeys(choices + messages))
        )

    def _psf(self, channel: int) -> ResolvedPsf:
        if isinstance(self.psf, str):
            return resolve_psf(self.psf, self.image, channel, self.optics)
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


def _distance(shown: Mapping[str, int], piece: Piece) -> int:
    return sum(abs(index - shown.get(letter, index)) for letter, index in piece.place.items())
