"""Turn a model's text, such as ``gaussian:1.5`` or ``widefield``, into a PSF. No file is needed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from acquire_deconv import psf
from acquire_deconv._errors import InputError
from acquire_deconv.psf._instruments import Instrument

Array = NDArray[np.float64]

# For each model, how it is written and how many numbers may follow its name.
MODELS = {
    "gaussian": ("gaussian:SIGMA, gaussian:Y,X or gaussian:Z,Y,X, in pixels", (1, 2, 3)),
    "moffat": ("moffat:FWHM[,BETA], in pixels", (1, 2)),
    "airy": ("airy:FWHM[,OBSCURATION] in pixels, or airy with --na and --wavelength", (0, 1, 2)),
    "motion": ("motion:LENGTH[,ANGLE], in pixels and degrees", (1, 2)),
    "disk": ("disk:RADIUS, in pixels", (1,)),
    "widefield": ("widefield, with its optics in flags such as --na", (0,)),
    "confocal": ("confocal, with its optics in flags such as --na", (0,)),
}


@dataclass(frozen=True, eq=False)
class ResolvedPsf:
    """A PSF, one line that says where it came from, and sentences on what was assumed.

    `stored` are the entries of `Settings` that bring the same PSF back. `label` is the microscope
    as it was given, if a fit can refine it.
    """

    array: Array
    description: str
    notes: tuple[str, ...] = ()
    resampled: bool = False
    stored: Mapping[str, Any] = field(default_factory=dict)
    label: Instrument | None = None
    varying: psf.Field | None = None  # of which `array` is the mean

    @property
    def whole(self) -> Array | psf.Field:
        """As `restore` takes it."""
        return self.varying or self.array

    def seen_from(self, origin: tuple[int, ...]) -> Self:
        """For the part of the image that begins at ``origin``."""
        return replace(self, varying=self.varying and self.varying._seen_from(origin))


def model_name(text: str) -> str:
    return _split(text)[0]


def is_model(text: str) -> bool:
    """Tell whether the text begins with the name of a model."""
    return model_name(text) in MODELS


def is_optical(text: str) -> bool:
    """Tell whether a model takes the optics, and not numbers of its own."""
    return not _parse(text)[1]


def model_psf(text: str, axes: str, shape: tuple[int, ...] | None) -> ResolvedPsf:
    """Make the PSF that ``text`` and its numbers describe, for an image with these spatial axes.

    A 2-D result for a stack is meant for each plane.
    """
    axes = axes[-len(shape or axes) :]
    result = _from_numbers(*_parse(text), len(axes), shape)
    if result.array.ndim > len(axes):
        raise InputError(
            f"the PSF {text} has {result.array.ndim} dimensions, but the image has {len(axes)}"
        )
    return result


def _split(text: str) -> tuple[str, str]:
    name, _, rest = text.partition(":")
    return name.strip().lower(), rest.strip()


def _parse(text: str) -> tuple[str, tuple[float, ...]]:
    name, rest = _split(text)
    if name not in MODELS:
        raise InputError(f"{text!r} is not a PSF model; choose from {', '.join(MODELS)}")
    usage, counts = MODELS[name]
    try:
        numbers = tuple(float(word) for word in rest.split(",")) if rest else ()
    except ValueError:
        numbers = None
    if numbers is None or len(numbers) not in counts:
        raise InputError(f"cannot understand the PSF {text!r}; write {usage}")
    return name, numbers


def _from_numbers(
    name: str, numbers: tuple[float, ...], ndim: int, shape: tuple[int, ...] | None
) -> ResolvedPsf:
    if name in ("motion", "disk") and shape is not None:
        raise InputError(f"--psf-shape does not apply to {name}, which sets its own size")
    notes: tuple[str, ...] = ()
    if name == "gaussian" and len(numbers) == 1:
        if ndim == 3:
            notes = (
                f"the Gaussian PSF has a σ of {numbers[0]:g} pixels along Z too; write "
                "gaussian:Z,Y,X for another, or gaussian:Y,X to restore plane by plane",
            )
        numbers *= ndim
    if name == "moffat" and len(numbers) == 1:
        notes = ("the Moffat PSF has β = 2.5; write moffat:FWHM,BETA for another",)
    makers: dict[str, Callable[[], Array]] = {
        "gaussian": lambda: psf.gaussian(numbers, shape=shape),
        "moffat": lambda: psf.moffat(*numbers, shape=shape),
        "airy": lambda: psf.airy(*numbers, shape=shape),
        "motion": lambda: psf.motion(*numbers),
        "disk": lambda: psf.disk(*numbers),
    }
    description = f"{name}:{','.join(f'{number:g}' for number in numbers)}"
    try:
        return ResolvedPsf(makers[name](), description, notes)
    except InputError as error:
        raise InputError(f"the PSF {description}: {error}") from None
