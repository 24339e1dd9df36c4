"""From stored pixel values to the counts, background and mask that the model fits."""

from collections import Counter
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._restore.request import PixelMaps, Region
from acquire_deconv._restore.settings import Settings
from acquire_deconv._types import Array, Map
from acquire_deconv.model import _checks as check

_DEFECTS = {
    "non-finite": "{} NaN or infinite pixels were masked and filled from their neighbours",
    "saturated": "{} saturated pixels were masked and filled from their neighbours",
    "too negative": "{} pixels far below the noise were masked and filled from their neighbours",
    "hot": "{} hot pixels, sharper than the PSF allows, were masked; a given weight keeps them",
}


@dataclass(frozen=True, eq=False)
class Observation:
    """Part of an image, less the detector's offset, in the stored units.

    ``values`` has the mean ``exposure * (A x) + background``; it may be negative, and is arbitrary
    where ``bad`` is set. ``read_variance`` is the read noise's, divided by the gain.
    """

    values: Array
    background: Map
    exposure: Map
    read_variance: Map
    bad: Array | None

    def good(self) -> Array:
        """Where the values can be believed."""
        return np.ones(self.values.shape, bool) if self.bad is None else ~self.bad

    def good_values(self, values: Map) -> Array:
        """Those of ``values`` that belong to good pixels, as a vector."""
        everywhere = np.broadcast_to(values, self.values.shape)
        return everywhere.ravel() if self.bad is None else everywhere[~self.bad]

    def part(self, region: Region) -> Self:
        """What lies in a region."""
        entries: list[Any] = [getattr(self, field.name) for field in fields(self)]
        return type(self)(*(entry[region] if np.ndim(entry) else entry for entry in entries))


def observe(
    image: Any, settings: Settings, maps: PixelMaps, dtype: np.dtype[Any], counted: Region = ()
) -> tuple[Observation, Counter[str]]:
    """Apply the detector's calibration, and count the unusable pixels in ``counted``."""
    stored = check.real_array("image", np.ma.getdata(image))
    defects: Counter[str] = Counter()
    bad = np.ma.getmask(image) if np.ma.is_masked(image) else None
    if maps.mask is not None:
        bad = joined(bad, check.broadcast("mask", maps.mask, stored.shape) != 0)
    if stored.dtype.kind == "f":
        bad = joined(bad, ~np.isfinite(stored), defects, "non-finite", counted)
    if settings.saturation is not None:
        bad = joined(bad, stored >= settings.saturation, defects, "saturated", counted)

    def calibration(name: str, default: float) -> Map:
        nonlocal bad
        if (array := getattr(maps, name)) is None:
            number = getattr(settings, name)
            return number if isinstance(number, float) else default
        values = check.broadcast(name, array, stored.shape).astype(dtype)
        unknown = ~np.isfinite(values)
        bad = joined(bad, unknown, defects, "non-finite", counted)
        values[unknown] = default
        return values if name == "offset" else check.nonnegative_map(name, values, stored.shape)

    offset, gain = calibration("offset", 0.0), calibration("gain", 1.0)
    background, exposure = calibration("background", 0.0), calibration("exposure", 1.0)
    if isinstance(exposure, np.ndarray):
        bad = joined(bad, exposure == 0)
    values = stored if bad is None else np.where(bad, stored.dtype.type(0), stored)
    if values.dtype.itemsize > dtype.itemsize and values.dtype.kind == "f":
        _require_range(values, dtype)
    values = values.astype(dtype, order="C", copy=False)
    if np.any(offset):
        values = values - offset
    read_variance = gain * settings.read_noise**2 if settings.read_noise else 0.0
    return Observation(values, background, exposure, read_variance, bad), defects


def _require_range(values: Array, dtype: np.dtype[Any]) -> None:
    peak, limits = float(np.abs(values).max()), np.finfo(dtype)
    if peak and not float(limits.tiny) < peak < float(limits.max):
        raise InputError(f'values of {peak:.1e} do not fit {dtype}; use dtype="float64"')


def joined(
    bad: Any,
    found: Array,
    defects: Counter[str] | None = None,
    kind: str = "",
    counted: Region = (),
) -> Array | None:
    """The union of two masks, None if it is empty; newly bad pixels are counted as ``kind``."""
    fresh = found if bad is None else found & ~bad
    if not fresh.any():
        return None if bad is None else np.asarray(bad)
    if defects is not None:
        defects[kind] += int(np.count_nonzero(fresh[counted]))
    return fresh if bad is None else np.asarray(bad | fresh)


def describe_defects(defects: Counter[str]) -> list[str]:
    """One warning for each kind of pixel that was masked unasked."""
    return [_DEFECTS[kind].format(count) for kind, count in defects.items() if count]
