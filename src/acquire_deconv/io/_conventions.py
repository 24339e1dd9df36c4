"""Bring each format's axis letters, units and lists of images to one convention."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from acquire_deconv._errors import InputError
from acquire_deconv.io._image import AXIS_LETTERS, SPATIAL_AXES

T = TypeVar("T")

Series = int | str | None

UNNAMED = "Q"
AXES_HINT = "--axes overrules this"

_MICROMETRES_PER = {
    **dict.fromkeys(["pm", "picometer"], 1e-6),
    **dict.fromkeys(["å", "angstrom", "\\u00c5", "\\u212b"], 1e-4),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-3),
    **dict.fromkeys(["µm", "μm", "um", "\\u00b5m", "micron"], 1.0),
    **dict.fromkeys(["micrometer", "micrometre"], 1.0),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1e3),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 1e4),
    **dict.fromkeys(["in", "inch"], 25_400.0),
    **dict.fromkeys(["m", "meter", "metre"], 1e6),
}
_SECONDS_PER = {
    **dict.fromkeys(["µs", "us", "microsecond"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
}


def positive(value: Any, factor: float = 1.0) -> float | None:
    """A recorded quantity, or None for the blanks, zeros and -1 that files use for "unknown"."""
    try:
        number = float(value) * factor
    except (TypeError, ValueError):
        return None
    # Rounding removes the trace of a conversion between units.
    return float(f"{number:.15g}") if 0 < number < math.inf else None


def micrometres(value: Any, unit: str | None) -> float | None:
    return positive(value, _factor(_MICROMETRES_PER, unit))


def seconds(value: Any, unit: str | None) -> float | None:
    return positive(value, _factor(_SECONDS_PER, unit))


def _factor(table: Mapping[str, float], unit: str | None) -> float:
    name = str(unit).strip().lower()
    # Words have plurals, but "ms" is not one.
    return table.get(name.removesuffix("s") if len(name) > 3 else name, math.nan)


def mean_step(coordinates: Sequence[float | None]) -> float | None:
    """The step between positions or times, of which only the first and the last need be known."""
    if len(coordinates) < 2 or coordinates[0] is None or coordinates[-1] is None:
        return None
    return positive(f"{abs(coordinates[-1] - coordinates[0]) / (len(coordinates) - 1):.7g}")


def per_channel(values: Iterable[T]) -> tuple[T, ...]:
    """One value per channel, or nothing if no channel has one."""
    listed = tuple(values)
    return listed if any(listed) else ()


def spacing_for(axes: str, steps: Mapping[str, float | None]) -> tuple[float | None, ...] | None:
    spacing = tuple(steps.get(letter) for letter in SPATIAL_AXES if letter in axes)
    return spacing if any(spacing) else None


def unnamed_axes(ndim: int) -> str:
    """The letters of a bare array: rows and columns last, the rest unnamed."""
    return (UNNAMED * ndim + "YX")[-ndim:] if ndim else ""


def name_axes(letters: str, shape: tuple[int, ...]) -> tuple[str, tuple[str, ...]]:
    """Give every axis one of our letters, with a note on what had to be assumed.

    An axis without a name is depth. One with a foreign name, such as a wavelength or an angle,
    is never depth, because the PSF does not mix light along it.
    """
    named = list(letters)
    for axis in reversed(range(len(named))):
        if letters[axis] in AXIS_LETTERS and letters[axis] not in letters[axis + 1 :]:
            continue
        choices = "ZCT" if letters[axis] in (UNNAMED, "I") else "CT"
        free = [letter for letter in choices if letter not in named]
        if not free:
            raise InputError(f"its axes {letters} of shape {shape} do not fit T, C, Z, Y and X")
        named[axis] = free[0]
    axes = "".join(named)
    guessed = [
        old for old, new, n in zip(letters, axes, shape, strict=True) if old != new and n > 1
    ]
    if not guessed:
        return axes, ()
    unnamed = set(guessed) <= {UNNAMED, "I"}
    cause = "the file does not name all its axes" if unnamed else f"the file's axes are {letters}"
    return axes, (f"{cause}; shape {shape} is taken as {axes} ({AXES_HINT})",)


def choose_series(names: Mapping[int, str], series: Series, default: int | None = None) -> int:
    """The number of the image that `series`, a number or a name, selects."""
    if not names:
        raise InputError("it holds no image")
    if series is None:
        # A file of arrays often holds its PSF too.
        first = min(names, key=lambda number: names[number].lower() == "psf")
        return first if default is None else default
    wanted = str(series).strip()
    if wanted.isdecimal() and int(wanted) in names:
        return int(wanted)
    for fold in (str, str.casefold):
        for number, name in names.items():
            # A FITS extension "SCI,1" also answers to "SCI".
            if fold(wanted) in (fold(name), fold(name).partition(",")[0]):
                return number
    raise InputError(f"it has no series {series!r}; it holds {list_series(names)}")


def list_series(names: Mapping[int, str], most: int = 8) -> str:
    labels = [f"{number} ({name})" if name else str(number) for number, name in names.items()]
    return ", ".join(labels[:most]) + (f" and {len(labels) - most} more" if labels[most:] else "")
