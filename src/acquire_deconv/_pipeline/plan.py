"""Make every decision that concerns a frame as a whole, from a bounded sample of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from acquire_deconv._detector.calibration import Calibration
from acquire_deconv._detector.inspection import inspect, notes_of
from acquire_deconv._detector.levels import Levels
from acquire_deconv._detector.readout import Readout
from acquire_deconv._errors import InputError
from acquire_deconv._estimate.blend import Blend
from acquire_deconv._estimate.estimator import Curves, Estimator, SearchTerms
from acquire_deconv._estimate.first_blend import FirstBlend
from acquire_deconv._estimate.psf_doubt import doubt_of_psf
from acquire_deconv._estimate.resolution import check_resolution
from acquire_deconv._estimate.stated import StatedObjective
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._forward.psf import Psf
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.progress import step_counter
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.source import Frame
from acquire_deconv.solvers._table import METHODS


@dataclass(frozen=True, eq=False)
class Plan:
    """From `make_plan`, nothing is left to choose, so any block it restores matches the next.

    ``settings`` and ``levels`` determine the result; the rest is for the user to read.
    """

    settings: Settings
    levels: Levels = field(default_factory=Levels)
    choice: str = ""
    notes: tuple[str, ...] = ()
    validation: Curves = field(default_factory=dict)

    @property
    def estimator(self) -> Estimator:
        """The blend, unless the settings state any part of the objective or the method."""
        given = self.settings
        if given._is_automatic:
            kind = FirstBlend if given.recipe and given.recipe.version == 1 else Blend
            return kind(given.recipe, given.conserve_flux, given.resolution)
        unknown = None if METHODS[given.method]._abilities.regularizers else 0.0
        return StatedObjective(
            weight=unknown if isinstance(given.weight, str) else given.weight,
            regularizer="tv" if given.regularizer == "auto" else given.regularizer,
            smoothing=given.smoothing,
            method=given.method,
            conserve_flux=given.conserve_flux,
            resolution=given.resolution,
        )

    def forward_model(self, psf: Psf, stored: np.dtype[Any]) -> ForwardModel:
        """For an image whose pixels are stored in this type."""
        given = self.settings
        calibration = Calibration(**{name: getattr(given, name) for name in vars(Calibration())})
        dtype = working_dtype(stored, given)
        return ForwardModel(psf, calibration, given.boundary, given.spacing, dtype, self.levels)


def working_dtype(stored: np.dtype[Any], settings: Settings) -> np.dtype[Any]:
    """float32, or float64 if it is asked for or the image has it."""
    double = stored.kind == "f" and stored.itemsize >= 8
    return np.dtype(settings.dtype or (np.float64 if double else np.float32))


def make_plan(frame: Frame, psf: Psf, settings: Settings, controls: Controls) -> Plan:
    """Survey a frame, measure its levels, and settle what ``settings`` leaves open."""
    check_resolution(settings.resolution, frame.image.shape)
    estimator, notes = Plan(settings).estimator, list[str]()
    model, blocks = surveyed(frame, psf, settings, notes)
    deadline = perf_counter() + (controls.time_limit or inf) / 2
    # The survey and the sample come before the first trial, and take as long as several.
    costs = [4, *[1] * (estimator.trials() - 1)]
    advance = step_counter(controls, "Choosing", "trial", costs)
    choice = estimator.choose(model, blocks, SearchTerms(settings.seed, deadline, advance))
    notes += choice.notes
    if choice.curves is not None and perf_counter() > deadline:
        notes.append("time_limit cut the automatic choice short")
    elif choice.curves is not None:
        notes += doubt_of_psf(model, blocks, settings.seed)
    chosen = replace(settings, **choice.estimator.stored())
    return Plan(chosen, choice.levels, choice.sentence, tuple(notes), choice.curves or {})


def surveyed(
    frame: Frame, psf: Psf, settings: Settings, notes: list[str]
) -> tuple[ForwardModel, Sequence[Readout]]:
    """The forward model with the frame's levels and faults, and the sample that showed them."""
    unsettled = Plan(settings)
    estimator, model = unsettled.estimator, unsettled.forward_model(psf, frame.image.dtype)
    blocks = model.survey(frame.image, frame.maps)
    if not blocks:
        raise InputError("image has no good pixels: all are masked, saturated or not finite")
    findings = None
    if settings.repair and settings.repair_version > 1:
        read, shape = partial(model.read_out, frame.image, frame.maps), tuple(frame.image.shape)
        findings, repaired = inspect(
            blocks, read, shape, psf.values, model.calibration, estimator.repairs
        )
        blocks = repaired if estimator.repairs else blocks
        notes += notes_of(findings)
    levels = estimator.measure(model, blocks, notes)
    model = replace(model, levels=replace(levels, findings=findings))
    if model.levels.saturation is not None:
        blocks = model.survey(frame.image, frame.maps)
    return model, blocks
