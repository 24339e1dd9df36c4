"""Fit a channel's microscope to its image, before the automatic choice."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from threading import Lock
from time import perf_counter

from acquire_deconv import io
from acquire_deconv._estimate.estimator import SearchTerms
from acquire_deconv._files.channels import ChannelPlan
from acquire_deconv._kernels.parallel import using_threads
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.decisions import liveliest
from acquire_deconv._pipeline.engine import named
from acquire_deconv._pipeline.fitted_optics import FittedOptics
from acquire_deconv._pipeline.forecast import FIT_TRIALS
from acquire_deconv._pipeline.progress import step_counter
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv.psf._fit_search import fit_optics

_FITTING = Lock()  # the files of a cluster's batch have a thread each, and share this memory


def is_fit_due(channel: ChannelPlan, settings: Settings) -> bool:
    """For the model of a stack in the automatic mode, unless the settings hold a choice."""
    is_open = settings._is_automatic and not (settings.recipe or settings.optics)
    return is_open and channel.psf.label is not None


def with_fitted_optics(
    channel: ChannelPlan, image: io.Image, settings: Settings, controls: Controls
) -> tuple[Settings, Sequence[str]]:
    """The settings with what a fit found, and its sentence; as they are where none is due."""
    if (label := channel.psf.label) is None or not is_fit_due(channel, settings):
        return settings, ()
    frames = channel.frames(image)
    last = len(frames) - 1
    frame = frames[liveliest({at: frames[at] for at in (0, last // 2, last)})]
    advance = step_counter(controls, "Fitting the PSF", "trial", [1] * FIT_TRIALS)
    with _FITTING, named(frame.label), using_threads(controls.threads):
        deadline = perf_counter() + (controls.time_limit or inf) / 4
        terms = SearchTerms(settings.seed, deadline, advance)
        found, sentence = fit_optics(frame, settings, label, terms)
    return replace(settings, optics=FittedOptics(label.microscope.na, **found)), (sentence,)
