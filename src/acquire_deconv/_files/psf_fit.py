"""Fit a channel's microscope to its image, before the automatic choice."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf
from threading import Lock
from time import perf_counter

from acquire_deconv import io
from acquire_deconv._estimate.blend import Blend
from acquire_deconv._estimate.estimator import SearchTerms
from acquire_deconv._files.channels import ChannelPlan
from acquire_deconv._kernels.parallel import using_threads
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.decisions import liveliest
from acquire_deconv._pipeline.engine import named
from acquire_deconv._pipeline.fitted_optics import FittedOptics
from acquire_deconv._pipeline.plan import Plan
from acquire_deconv._pipeline.progress import progress_bar
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv.psf._fit_search import fit_optics

_FITTING = Lock()  # the files of a cluster's batch have a thread each, and share this memory


def with_fitted_optics(
    channel: ChannelPlan, image: io.Image, settings: Settings, controls: Controls
) -> tuple[Settings, Sequence[str]]:
    """The settings with what a fit found, and its sentence; as they are where none is due.

    A fit is due for the model of a stack in the automatic mode, unless the settings hold a choice.
    """
    label, estimator = channel.psf.label, Plan(settings).estimator
    is_open = isinstance(estimator, Blend) and not (settings.recipe or settings.optics)
    if label is None or not is_open:
        return settings, ()
    frames = channel.frames(image)
    last = len(frames) - 1
    frame = frames[liveliest({at: frames[at] for at in (0, last // 2, last)})]
    with (
        _FITTING,
        named(frame.label),
        using_threads(controls.threads),
        progress_bar(controls, "Fitting the PSF", "trial") as advance,
    ):
        deadline = perf_counter() + (controls.time_limit or inf) / 4
        terms = SearchTerms(settings.seed, deadline, advance)
        found, sentence = fit_optics(frame, settings, label, terms)
    return replace(settings, optics=FittedOptics(label.microscope.na, **found)), (sentence,)
