"""The ``info`` command: show what is understood of a file."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from acquire_deconv._cli.restore_flags import add_selection_arguments, selection_of
from acquire_deconv._cli.terminal import complain, dimensions, say
from acquire_deconv._errors import InputError
from acquire_deconv._files.psf_options import channel_count, extended_axes
from acquire_deconv._memory import available_bytes, format_bytes

if TYPE_CHECKING:
    from acquire_deconv.io import Image

Row = tuple[str, str]

UNKNOWN = "not recorded"
# The memory of a run depends a little on the PSF, which is not known here.
TYPICAL_PSF_WIDTH = 31


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="image files")
    add_selection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from acquire_deconv._files.batch import expand_patterns
    from acquire_deconv._files.sources import open_input

    status = 0
    for text in expand_patterns(arguments.files):
        try:
            image = open_input(text, selection_of(arguments))
            rows = [*_layout(image), *_optics(image), *_pixels(image), *_origin(image)]
        except InputError as error:
            complain(f"acquire-deconv: {error}")
            status = 2
            continue
        say(text)
        for name, value in [*rows, _memory(image), *(("Note", note) for note in image.notes)]:
            say(f"  {name:<12}{value}")
    return status


def _layout(image: Image) -> Iterator[Row]:
    from acquire_deconv.io._conventions import list_series

    if len(image.series_names) > 1:
        yield "Series", f"{list_series(image.series_names, most=200)}; this is {image.series}"
    yield "Axes", f"{dimensions(image.sizes)}, {image.data.dtype}"
    steps = [
        f"{letter} {UNKNOWN}" if step is None else f"{letter} {step:.5g} {image.unit}"
        for letter, step in zip(image.spatial_axes, image.spacing or (), strict=False)
    ]
    yield "Spacing", ", ".join(steps) or UNKNOWN
    if image.time_step and image.sizes.get("T", 1) > 1:
        yield "Time step", f"{image.time_step:.5g} s"
    if image.header is not None and "CTYPE1" in image.header:
        kinds = (image.header.get(f"CTYPE{n + 1}", "?") for n in range(image.data.ndim))
        yield "WCS", ", ".join(map(str, kinds))


def _optics(image: Image) -> Iterator[Row]:
    optics = image.optics
    lens = {"NA": optics.na, "immersion index": optics.immersion_index}
    yield "Optics", ", ".join(f"{name} {v:g}" for name, v in lens.items() if v) or UNKNOWN
    listed = {
        "emission {:.0f} nm": optics.emission,
        "excitation {:.0f} nm": optics.excitation,
        "pinhole {:.2f} AU": optics.pinhole,
    }
    for channel in range(channel_count(image)):
        facts = list(image.channel_names[channel : channel + 1])
        facts += [form.format(v[channel]) for form, v in listed.items() if v and v[channel]]
        if any(facts):
            yield f"Channel {channel}", ", ".join(filter(None, facts))


def _pixels(image: Image) -> Iterator[Row]:
    from acquire_deconv._files.pixel_counts import count_pixels

    found = count_pixels(image)
    share = found.seen / math.prod(image.data.shape)
    sampled = (
        "" if share == 1 else f" (this and the counts are from {100 * share:.2g}% of the pixels)"
    )
    finite = found.not_finite < found.seen
    yield "Values", (f"{found.lowest:.7g} to {found.highest:.7g}" if finite else "none") + sampled
    if found.saturated:
        level = f"{found.ceiling:.10g}"
        yield "Saturated", f"{found.saturated} at {level} (--saturation {level} leaves them out)"
    else:
        yield "Saturated", "none found"
    yield "Bad pixels", f"{found.not_finite} NaN or infinite, {found.negative} negative"


def _origin(image: Image) -> Iterator[Row]:
    if image.record:
        yield "Made by", f"acquire-deconv {image.record.get('software_version')}"
        if command := image.record.get("settings", {}).get("command"):
            yield "Command", command


def _memory(image: Image) -> Row:
    import numpy as np

    from acquire_deconv._forward.psf import Psf
    from acquire_deconv._pipeline.plan import Plan
    from acquire_deconv._pipeline.settings import Settings

    shape = tuple(image.sizes[letter] for letter in extended_axes(image))
    psf_shape = tuple(min(length, TYPICAL_PSF_WIDTH) for length in shape)
    files = math.prod(image.data.shape) * (image.data.dtype.itemsize + 4)
    plan, psf = Plan(Settings()), Psf(np.zeros(psf_shape), (0,) * len(shape))
    model = plan.forward_model(psf, image.data.dtype)
    needed = files + model.bytes_for(shape, plan.estimator.working_images(len(shape)))
    free = available_bytes()
    text = f"about {format_bytes(needed)} to restore whole; {format_bytes(free)} is free"
    return "Memory", text + (", so it is restored in parts" if needed > free else "")
