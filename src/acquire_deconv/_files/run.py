"""Restore one file: make it a source, choose its sink, and run the pipeline."""

import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import RestorationWarning
from acquire_deconv._files.outputs import FileSink, HeldFile, StreamedFile, written_section
from acquire_deconv._files.pieces import channel_label
from acquire_deconv._files.plan import FilePlan, plan_channels
from acquire_deconv._files.psf_fit import is_fit_due, with_fitted_optics
from acquire_deconv._files.zarr_output import ZarrFolder
from acquire_deconv._pipeline import forecast
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.engine import Engine
from acquire_deconv._pipeline.grid import TileGrid
from acquire_deconv._pipeline.options import Options
from acquire_deconv._pipeline.plan import make_plan
from acquire_deconv._pipeline.progress import ProgressBar
from acquire_deconv._pipeline.result import Result
from acquire_deconv._pipeline.run import run
from acquire_deconv._pipeline.source import Source
from acquire_deconv._pipeline.tally import Tally
from acquire_deconv.io._atomic import sole_writer
from acquire_deconv.io._guards import byte_count
from acquire_deconv.io._write import ZARR_SUFFIX, output_suffix

# A file that takes no more of the allowance than this, with its result, is held in memory.
_SHARE_HELD = 0.1


@dataclass(frozen=True, eq=False)
class Outcome:
    """One result for each of the plan's channels: that of the frame which stood for it."""

    plan: FilePlan
    results: list[Result]
    seconds: float


def restore_file(plan: FilePlan, engine: Engine, tell: Callable[[str], None]) -> Outcome:
    # A single file grows under a name of its own, whereas a Zarr folder's is there for --resume.
    is_folder = output_suffix(plan.output) == ZARR_SUFFIX
    lock = sole_writer(plan.output) if is_folder else nullcontext()
    with lock, ProgressBar(plan.request.progress) as bar:
        return _restored(plan, engine, tell, bar)


def _restored(
    plan: FilePlan, engine: Engine, tell: Callable[[str], None], bar: ProgressBar
) -> Outcome:
    start, resources = time.perf_counter(), plan.request.resources
    size = sum(byte_count(each.data.shape, each.data.dtype) for each in (plan.image, plan.blank))
    held = not engine.remote and size <= _SHARE_HELD * engine.allowance.size
    image = replace(plan.image, data=np.asarray(plan.image.data)) if held else plan.image
    controls = Controls(resources.time_limit, None, resources.threads)
    options = Options(engine, controls, resources.tile, None, tell, _warn, plan.request.report, bar)
    plan = _with_fitted_psfs(plan, image, options) if plan.request.fit_psf else plan
    sink: FileSink = HeldFile(plan) if held else StreamedFile(plan)
    if output_suffix(plan.output) == ZARR_SUFFIX:
        sink = ZarrFolder(plan)
    if plan.bayer:  # Its colours share every row of the output.
        sink = HeldFile(plan)
    results = run(_source(plan, image), sink, options)
    return Outcome(plan, results, time.perf_counter() - start)


def _source(plan: FilePlan, image: io.Image) -> Source:
    pairs = zip(plan.channels, plan.settings, strict=True)
    return [channel.channel(image, settings) for channel, settings in pairs]


def recorded_outcome(plan: FilePlan) -> Outcome:
    """What an earlier run's output still says of that run. Only the levels are measured again."""
    written = io.read(plan.output, lazy=True)
    record = (written.record or {})["settings"]
    texts = tuple(text for text in record["notes"] if text not in plan.notes)
    results = []
    for slot, entry in enumerate(record["channels"]):
        channel = plan.channels[slot].channel(plan.image, plan.settings[slot])
        frame = entry.get("frame", 0)
        decided = make_plan(channel.frames[frame], channel.psf, channel.settings, Controls())
        image = written_section(plan, written, slot, frame)
        result = replace(
            Tally(TileGrid.whole(channel.shape)).result(
                image, replace(decided, choice=entry["choice"])
            ),
            converged=entry["converged"],
            reason="This page was made from the finished output, which keeps no history.",
            warnings=() if slot else texts,
            _frame=frame,
        )
        results.append(result)
    return Outcome(plan, results, 0.0)


def _with_fitted_psfs(plan: FilePlan, image: io.Image, options: Options) -> FilePlan:
    """A fitted PSF is made from the settings that hold the fit, just as a later run makes it."""
    settings, bar = list(plan.settings), options.bar
    due = [slot for slot, each in enumerate(plan.channels) if is_fit_due(each, settings[slot])]
    if not due:
        return plan
    if bar.is_shown:
        bar.expect(forecast.before_deciding(_source(plan, image), fits=len(due)))
    follower = bar.follower("Fitting the PSF", forecast.FIT, len(due))
    for slot in due:
        channel = plan.channels[slot]
        controls = replace(options.controls, on_share=partial(follower.reached, slot))
        settings[slot], sentences = with_fitted_optics(channel, image, settings[slot], controls)
        follower.ended(slot)
        label = f" ({channel_label(image, channel.number)})" if len(settings) > 1 else ""
        for sentence in sentences:
            options.tell(f"{sentence[:-1]}{label}.")
    pairs = zip(settings, plan.settings, strict=True)
    if not any(new is not old and new.optics and new.optics.changes for new, old in pairs):
        return replace(plan, settings=tuple(settings))
    channels = plan_channels(plan.image, [c.number for c in plan.channels], plan.request, settings)
    return replace(plan, channels=tuple(channels), settings=tuple(settings))


def _warn(text: str) -> None:
    warnings.warn(text, RestorationWarning, stacklevel=1)
