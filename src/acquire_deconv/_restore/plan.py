"""Make every decision that concerns the image as a whole, from a bounded sample of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._kernels.parallel import using_threads
from acquire_deconv._restore.levels import Levels, measure_levels
from acquire_deconv._restore.observation import Observation
from acquire_deconv._restore.progress import progress_bar
from acquire_deconv._restore.psf_input import Psf
from acquire_deconv._restore.request import PixelMaps, Sliceable, Supervision
from acquire_deconv._restore.sample import sample_patches
from acquire_deconv._restore.settings import Settings
from acquire_deconv._restore.survey import survey
from acquire_deconv._tuning.search import Search
from acquire_deconv._tuning.validation import Validation
from acquire_deconv.solvers._table import METHODS

_RELATIVE_SMOOTHING = 0.01
_WORTH_LOWERING = 1.1


@dataclass(frozen=True, eq=False)
class Plan:
    """Settings with nothing left to choose. Any block restored by it matches its neighbours.

    ``settings`` and ``levels`` determine the result; the rest is for the user to read.
    ``validation`` maps each model tried to its weights and their scores, lower being better.
    """

    settings: Settings
    levels: Levels
    choice: str = ""
    notes: tuple[str, ...] = ()
    validation: dict[str, tuple[list[float], list[float]]] = field(default_factory=dict)

    @property
    def weight(self) -> float:
        """As a result reports it."""
        recipe = self.settings.recipe
        return float(self.settings.weight) if recipe is None else recipe.leading_weight

    @property
    def regularizer(self) -> str:
        """As a result reports it."""
        return self.settings.regularizer if self.settings.recipe is None else "blend"


def working_dtype(image: Sliceable, settings: Settings) -> np.dtype[Any]:
    """float32, or float64 if it is asked for or the image has it."""
    double = image.dtype.kind == "f" and image.dtype.itemsize >= 8
    return np.dtype(settings.dtype or (np.float64 if double else np.float32))


def make_plan(
    image: Sliceable, psf: Psf, settings: Settings, maps: PixelMaps, supervision: Supervision
) -> Plan:
    """Settle what ``settings`` leaves open."""
    dtype, notes = working_dtype(image, settings), list[str]()
    blocks = survey(image, settings, maps, dtype)
    if not blocks:
        raise InputError("image has no good pixels: all are masked, saturated or not finite")
    settings = _with_named_model(settings, blocks)
    levels = measure_levels(blocks, psf.values, settings, notes)
    if levels.saturation is not None:
        blocks = survey(image, replace(settings, saturation=levels.saturation), maps, dtype)
    if max(levels.strides, default=1) > 1:
        notes.append(
            "neighbouring pixels share their noise, as after resampling or compression, so the "
            f"choice used pixels {' × '.join(map(str, levels.strides))} apart. "
            "The detector's own pixels restore better"
        )
    plan = Plan(settings, levels, notes=tuple(notes))
    if settings.recipe is not None:
        choice = f"Repeated the stored choice of {settings.recipe.describe()}."
        levels = levels.with_low_floor() if settings.recipe.low_floor else levels
        return replace(plan, levels=levels, choice=choice)
    if settings.weight == "auto":
        with using_threads(supervision.threads):
            return _searched(plan, blocks, psf, supervision)
    if not settings.weight:
        return replace(plan, choice="Used no regulariser.")
    return replace(
        plan, choice=f"Used {settings.regularizer} with the given weight {settings.weight:.3g}."
    )


def _with_named_model(settings: Settings, blocks: Sequence[Observation]) -> Settings:
    """Fill in the regulariser and the smoothing, unless the blend is wanted."""
    abilities = METHODS[settings.method]._abilities
    if settings._is_blend:
        return settings
    if not abilities.regularizers and settings.weight == "auto":
        settings = replace(settings, weight=0.0)
    smoothing = settings.smoothing
    if smoothing is None:
        smoothing = _RELATIVE_SMOOTHING * _bright_level(blocks) if abilities.smoothed else 0.0
    regularizer = "tv" if settings.regularizer == "auto" else settings.regularizer
    return replace(settings, regularizer=regularizer, smoothing=smoothing, recipe=None)


def _bright_level(blocks: Sequence[Observation]) -> float:
    """The 90th percentile of the positive pixels, which no single source moves."""
    positive = np.concatenate([b.values[b.values > 0] for b in blocks])
    return float(np.quantile(positive, 0.9)) if positive.size else 1.0


def _searched(
    plan: Plan, blocks: Sequence[Observation], psf: Psf, supervision: Supervision
) -> Plan:
    settings, levels = plan.settings, plan.levels
    deadline = perf_counter() + (supervision.time_limit or inf) / 2
    with progress_bar(supervision.progress, "Choosing", "trial") as advance:

        def search_with(levels: Levels) -> Search:
            patches = sample_patches(blocks, psf, levels, settings)
            validation = Validation(patches, levels.photon, levels.strides, settings.seed)
            return Search(validation, levels.strides, deadline, advance)

        search = search_with(levels)
        if settings._is_blend:
            low = levels.with_low_floor()
            if low.brightness > _WORTH_LOWERING * levels.brightness:
                rival = search_with(low)
                if rival.is_clearly_ahead_of(search):
                    search, levels = rival, low
            recipe = replace(search.best_recipe(), low_floor=levels is low)
            settings, chosen = replace(settings, recipe=recipe), recipe.describe()
        else:
            smoothing = (settings.smoothing or 0.0) / levels.brightness
            weight = search.best_weight(settings.regularizer, smoothing)
            settings, chosen = (
                replace(settings, weight=weight),
                f"{settings.regularizer} with weight {weight:.3g}",
            )
    why = f"which best predicted {search.validation.counts.size} pixels hidden from the fit"
    if not search.is_possible:
        why = "a mild choice, as the image has too few pixels to choose from"
    notes = plan.notes
    if perf_counter() > deadline:
        notes += ("time_limit cut the automatic choice short",)
    return Plan(settings, levels, f"Chose {chosen}, {why}.", notes, search.curves)
