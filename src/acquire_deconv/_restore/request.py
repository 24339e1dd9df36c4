"""A call of `restore`, grouped: what is stored, what comes per pixel, and how it is watched."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, Self

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._restore.settings import PIXEL_MAPS, Settings
from acquire_deconv._types import Shape
from acquire_deconv.model import _checks as check
from acquire_deconv.solvers._loop import Callback, Limits

Region = tuple[slice, ...]


class Sliceable(Protocol):
    """An array that may live on disk or on a cluster and is read a region at a time."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class PixelMaps:
    """The keywords that were given as arrays. Each broadcasts against the image."""

    background: Sliceable | None = None
    mask: Sliceable | None = None
    offset: Sliceable | None = None
    gain: Sliceable | None = None
    exposure: Sliceable | None = None
    x0: Sliceable | None = None

    def given(self) -> dict[str, Sliceable]:
        """The arrays that are present, by keyword."""
        return {name: array for name in PIXEL_MAPS if (array := getattr(self, name)) is not None}

    def check_against(self, shape: Shape) -> None:
        """Refuse arrays that do not fit an image of this shape."""
        for name, array in self.given().items():
            pairs = zip(reversed(array.shape), reversed(shape), strict=False)
            if len(array.shape) > len(shape) or any(own not in (1, n) for own, n in pairs):
                raise InputError(f"{name} has shape {array.shape}, but the image has {shape}")

    def read(self, region: Region) -> Self:
        """The parts that lie in a region of the image, in memory."""

        def part(name: str, array: Sliceable) -> Sliceable:
            places = zip(array.shape, region[len(region) - len(array.shape) :], strict=True)
            return check.real_array(
                name, array[tuple(slice(None) if n == 1 else s for n, s in places)]
            )

        return self.changed(part)

    def changed(self, change: Callable[[str, Sliceable], Sliceable]) -> Self:
        """With ``change(keyword, array)`` in the place of each array."""
        return replace(self, **{name: change(name, array) for name, array in self.given().items()})


@dataclass(frozen=True)
class Supervision:
    """What concerns one run alone and is not stored."""

    time_limit: float | None = None
    callback: Callback | None = None
    progress: bool = False
    threads: int | None = None

    def __post_init__(self) -> None:
        Limits(time_limit=self.time_limit)
        if self.threads is not None:
            check.whole_number("threads", self.threads, least=1)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}")


def split_keywords(keywords: dict[str, Any], stored: Settings | None) -> tuple[Settings, PixelMaps]:
    """Sort keywords into settings and arrays. Those not at their default overrule ``stored``."""
    if stored is not None and not isinstance(stored, Settings):
        raise InputError("settings must be a result's settings, or Settings.load(path)")
    arrays: dict[str, Any] = {}
    for name in PIXEL_MAPS:
        value = keywords.get(name)
        if len(getattr(value, "shape", ())) > 0 and not isinstance(value, np.ndarray):
            arrays[name] = value
        elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0):
            arrays[name] = check.real_array(name, value)
        elif name in ("mask", "x0") and value is not None:
            arrays[name] = check.real_array(name, value).reshape(1)
    numbers = {k: v for k, v in keywords.items() if k not in arrays and v is not None}
    given = Settings(**numbers)
    if stored is None:
        return replace(given, arrays=tuple(arrays)), PixelMaps(**arrays)
    changes = {
        field.name: getattr(given, field.name)
        for field in fields(Settings)
        if getattr(given, field.name) != field.default
    }
    if missing := [name for name in stored.arrays if name not in (*arrays, *changes, "x0", "mask")]:
        raise InputError(f"these settings were made with an array as {missing[0]}; pass it again")
    return _overruled(stored, changes | {"arrays": tuple(arrays)}), PixelMaps(**arrays)


def _overruled(stored: Settings, changes: dict[str, Any]) -> Settings:
    if stored.recipe is not None and changes.keys() & {
        "weight",
        "regularizer",
        "smoothing",
        "method",
    }:
        stored = replace(stored, recipe=None)
    own = {name: value for name, value in changes.items() if name != "channel_axis"}
    channels = tuple(_overruled(channel, own) for channel in stored.channels)
    return replace(stored, **changes, channels=channels)
