"""Restore one file: make it a source, choose its sink, and run the pipeline."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acquire_deconv._errors import RestorationWarning
from acquire_deconv._files.outputs import FileSink, HeldFile, StreamedFile
from acquire_deconv._files.plan import FilePlan
from acquire_deconv._files.zarr_output import ZarrFolder
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.engine import Engine
from acquire_deconv._pipeline.options import Options
from acquire_deconv._pipeline.result import Result
from acquire_deconv._pipeline.run import run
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
    start, resources = time.perf_counter(), plan.request.resources
    size = sum(byte_count(each.data.shape, each.data.dtype) for each in (plan.image, plan.blank))
    held = not engine.remote and size <= _SHARE_HELD * engine.allowance.size
    sink: FileSink = HeldFile(plan) if held else StreamedFile(plan)
    if output_suffix(plan.output) == ZARR_SUFFIX:
        sink = ZarrFolder(plan)
    if plan.bayer:  # Its colours share every row of the output.
        sink = HeldFile(plan)
    image = replace(plan.image, data=np.asarray(plan.image.data)) if held else plan.image
    source = [
        each.channel(image, own) for each, own in zip(plan.channels, plan.settings, strict=True)
    ]
    controls = Controls(resources.time_limit, None, plan.request.progress, resources.threads)
    results = run(source, sink, Options(engine, controls, resources.tile, tell=tell, warn=_warn))
    return Outcome(plan, results, time.perf_counter() - start)


def _warn(text: str) -> None:
    warnings.warn(text, RestorationWarning, stacklevel=1)
