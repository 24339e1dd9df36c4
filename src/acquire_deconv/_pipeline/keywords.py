"""Sort the keywords of `restore` into settings and arrays."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from acquire_deconv._detector.calibration import PIXEL_MAPS, PixelMaps
from acquire_deconv._errors import InputError
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv.model._checks import real_array

_NOT_KEYWORDS = ("recipe", "optics", "repair_version", "psf_rules", "arrays", "channels")
_OBJECTIVE = ("weight", "regularizer", "smoothing", "method")
KEYWORDS = {*PIXEL_MAPS, *(field.name for field in fields(Settings))} - {*_NOT_KEYWORDS}


def arrays_among(keywords: Mapping[str, Any]) -> PixelMaps:
    """The keywords that have a value for each pixel."""
    arrays: dict[str, Any] = {}
    for name in PIXEL_MAPS:
        value = keywords.get(name)
        if len(getattr(value, "shape", ())) > 0 and not isinstance(value, np.ndarray):
            arrays[name] = value
        elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0):
            arrays[name] = real_array(name, value)
        elif name in ("mask", "x0") and value is not None:
            arrays[name] = real_array(name, value).reshape(1)
    return PixelMaps(**arrays)


def settings_of(given: Mapping[str, Any], stored: Settings | None = None) -> Settings:
    """Every keyword that is given overrules ``stored``; None stands for its default."""
    if stored is not None and not isinstance(stored, Settings):
        raise InputError("settings must be a result's settings, or Settings.load(path)")
    arrays = tuple(arrays_among(given).given())
    names = (given.keys() & KEYWORDS) - {*arrays, "mask", "x0"}
    stated = Settings(**{name: given[name] for name in names if given[name] is not None})
    if stored is None:
        return replace(stated, arrays=arrays)
    if missing := [name for name in stored.arrays if name not in (*arrays, *names, "x0", "mask")]:
        raise InputError(f"these settings were made with an array as {missing[0]}; pass it again")
    return _overruled(stored, {name: getattr(stated, name) for name in names} | {"arrays": arrays})


def _overruled(stored: Settings, changes: dict[str, Any]) -> Settings:
    if any(changes[name] != getattr(stored, name) for name in _OBJECTIVE if name in changes):
        stored = replace(stored, recipe=None)
    own = {name: value for name, value in changes.items() if name != "channel_axis"}
    channels = tuple(_overruled(channel, own) for channel in stored.channels)
    return replace(stored, **changes, channels=channels)
