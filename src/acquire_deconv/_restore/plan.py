"""Make every decision that concerns the image as a whole, from a bounded sample of it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._restore.observation import Observation
from acquire_deconv._restore.psf_input import Psf
from acquire_deconv._restore.request import PixelMaps, Sliceable, Supervision
from acquire_deconv._restore.settings import Settings
from acquire_deconv._restore.survey import survey
from acquire_deconv.solvers._table import METHODS

_RELATIVE_SMOOTHING = 0.01


@dataclass(frozen=True)
class Levels:
    """Numbers measured on this image, in its units less the offset.

    Attributes
    ----------
    background
        Found by ``background="auto"``; it is not part of the result.
    floor
        A pedestal under the whole scene; it is fitted as background and put back in the result.
    shift
        Added to the data and to their mean, so that the variance is ``gain * (mean + shift)``.
    gain
        That factor; 0 if no noise was measured.
    exposure_unit
        What the exposure is divided by.
    saturation
        A ceiling that the values were seen to pile up at.
    """

    background: float = 0.0
    floor: float = 0.0
    shift: float = 0.0
    gain: float = 0.0
    exposure_unit: float = 1.0
    saturation: float | None = None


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


def working_dtype(image: Sliceable, settings: Settings) -> np.dtype[Any]:
    """float32, or float64 if it is asked for or the image has it."""
    double = image.dtype.kind == "f" and image.dtype.itemsize >= 8
    return np.dtype(settings.dtype or (np.float64 if double else np.float32))


def make_plan(
    image: Sliceable, psf: Psf, settings: Settings, maps: PixelMaps, supervision: Supervision
) -> Plan:
    """Settle what ``settings`` leaves open."""
    blocks = survey(image, settings, maps, working_dtype(image, settings))
    values = np.concatenate([block.values[block.good()] for block in blocks])
    if not values.size:
        raise InputError("image has no good pixels: all are masked, saturated or not finite")
    abilities = METHODS[settings.method]._abilities
    if not abilities.regularizers and settings.weight == "auto":
        settings = replace(settings, weight=0.0)
    if settings.weight == "auto":
        raise InputError("give a weight")
    levels = Levels(shift=max(-1.1 * float(values.min()), 0.0))
    smoothing = settings.smoothing
    if smoothing is None:
        smoothing = _RELATIVE_SMOOTHING * _brightness(values) if abilities.smoothed else 0.0
    regularizer = "tv" if settings.regularizer == "auto" else settings.regularizer
    settings = replace(settings, regularizer=regularizer, smoothing=smoothing)
    return Plan(
        settings, levels, f"Used {regularizer} with the given weight {settings.weight:.3g}."
    )


def _brightness(values: Any) -> float:
    positive = values[values > 0]
    return float(np.quantile(positive, 0.9)) if positive.size else 1.0
