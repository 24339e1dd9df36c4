"""From stored pixel values to the counts, background and mask that the model fits."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from acquire_deconv._detector.calibration import Calibration, PixelMaps
from acquire_deconv._errors import InputError
from acquire_deconv._types import Array, Map, Region, Shape
from acquire_deconv.model import _checks as check

_PER_PIXEL = (
    "values",
    "background",
    "exposure",
    "read_variance",
    "bad",
    "stored",
    "offset",
    "saturated",
    "blank",
    "spikes",
)
_DEFECTS = {
    "non-finite": "{} NaN or infinite pixels were masked and filled from their neighbours",
    "saturated": "{} saturated pixels were masked and filled from their neighbours",
    "too negative": "{} pixels far below the noise were masked and filled from their neighbours",
    "hot": "{} hot pixels, sharper than the PSF allows, were masked; a given weight keeps them",
    "censored": "{} saturated pixels were taken to be at least as bright as they read",
    "blank": "{} blank pixels were left out of the fit, and stay blank; repair=False fits them",
    "hot pixel": "{} hot pixels, sharper than the PSF allows, were masked; repair=False keeps them",
    "ray": "{} pixels of cosmic rays or hot clusters were masked; repair=False keeps them",
    "blank kept": "{} blank pixels were fitted as data; the default call or a mask leaves them out",
    "hot pixel kept": "{} hot pixels were fitted as data; the default call or a mask removes them",
    "ray kept": "{} pixels of cosmic rays were fitted; the default call or a mask removes them",
}


@dataclass(frozen=True, eq=False)
class Readout:
    """Part of an image, less the detector's offset, in the stored units.

    ``values`` has the mean ``exposure * (A x) + background``; it may be negative, and is arbitrary
    where ``bad`` is set. ``read_variance`` is the read noise's, divided by the gain.
    ``origin`` is the place of its first pixel in the whole image. A ``saturated`` pixel is not
    bad: its value is the least that it had. ``blank`` pixels and ``spikes`` are among the bad.
    """

    values: Array
    background: Map
    exposure: Map
    read_variance: Map
    bad: Array | None
    origin: Shape
    stored: Array
    offset: Map
    saturated: Array | None = None
    blank: Array | None = None
    spikes: Array | None = None

    def good(self) -> Array:
        """Where the values can be believed."""
        good = np.ones(self.values.shape, bool) if self.bad is None else ~self.bad
        return good if self.saturated is None else good & ~self.saturated

    def good_values(self, values: Map) -> Array:
        """Those of ``values`` that belong to good pixels, as a vector."""
        everywhere = np.broadcast_to(values, self.values.shape)
        is_whole = self.bad is None and self.saturated is None
        return everywhere.ravel() if is_whole else everywhere[self.good()]

    def part(self, region: Region) -> Self:
        """What lies in a region."""
        maps = {name: getattr(self, name) for name in _PER_PIXEL}
        parts: Any = {name: entry[region] for name, entry in maps.items() if np.ndim(entry)}
        origin = tuple(at + part.start for at, part in zip(self.origin, region, strict=True))
        return replace(self, **parts, origin=origin)


@dataclass
class Defects:
    """How many pixels of each kind were masked unasked, within the region ``counted``."""

    counted: Region = ()
    counts: Counter[str] = field(default_factory=Counter)

    def joined(self, bad: Any, found: Array, kind: str = "") -> Array | None:
        """The union of two masks, None if it is empty; newly bad pixels count as ``kind``."""
        fresh = found if bad is None else found & ~bad
        if not fresh.any():
            return None if bad is None else np.asarray(bad)
        if kind:
            self.count(kind, fresh)
        return fresh if bad is None else np.asarray(bad | fresh)

    def count(self, kind: str, pixels: Array) -> None:
        self.counts[kind] += int(np.count_nonzero(pixels[self.counted]))

    def describe(self) -> list[str]:
        """One warning for each kind."""
        return [_DEFECTS[kind].format(count) for kind, count in self.counts.items() if count]


def observe(
    image: Any,
    maps: PixelMaps,
    origin: Shape,
    calibration: Calibration,
    dtype: np.dtype[Any],
    defects: Defects | None = None,
) -> Readout:
    """Apply the detector's calibration to a block in memory, and mask what is unusable."""
    stored = check.real_array("image", np.ma.getdata(image))
    defects = defects or Defects()
    bad = np.ma.getmask(image) if np.ma.is_masked(image) else None
    if maps.mask is not None:
        bad = defects.joined(bad, check.broadcast("mask", maps.mask, stored.shape) != 0)
    if stored.dtype.kind == "f":
        bad = defects.joined(bad, ~np.isfinite(stored), "non-finite")
    if calibration.saturation is not None and calibration.repair_version == 1:
        bad = defects.joined(bad, stored >= calibration.saturation, "saturated")

    def given(name: str, default: float) -> Map:
        nonlocal bad
        if (array := getattr(maps, name)) is None:
            number = getattr(calibration, name)
            return number if isinstance(number, float) else default
        values = check.broadcast(name, array, stored.shape).astype(dtype)
        unknown = ~np.isfinite(values)
        bad = defects.joined(bad, unknown, "non-finite")
        values[unknown] = default
        return values if name == "offset" else check.nonnegative_map(name, values, stored.shape)

    offset, gain = given("offset", 0.0), given("gain", 1.0)
    background, exposure = given("background", 0.0), given("exposure", 1.0)
    if isinstance(exposure, np.ndarray):
        bad = defects.joined(bad, exposure == 0)
    values = stored if bad is None else np.where(bad, stored.dtype.type(0), stored)
    if values.dtype.itemsize > dtype.itemsize and values.dtype.kind == "f":
        _require_range(values, dtype)
    values = values.astype(dtype, order="C", copy=False)
    if np.any(offset):
        values = values - offset
    read_variance = gain * calibration.read_noise**2 if calibration.read_noise else 0.0
    seen = Readout(values, background, exposure, read_variance, bad, origin, stored, offset)
    if calibration.saturation is None:
        return seen
    saturated = (stored >= calibration.saturation) & seen.good()
    return replace(seen, saturated=saturated) if saturated.any() else seen


def _require_range(values: Array, dtype: np.dtype[Any]) -> None:
    peak, limits = float(np.abs(values).max()), np.finfo(dtype)
    if peak and not float(limits.tiny) < peak < float(limits.max):
        raise InputError(f'values of {peak:.1e} do not fit {dtype}; use dtype="float64"')
