"""What MetaMorph and MetaXpress record, in MetaSeries TIFF files and in the older STK."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from acquire_deconv.io._conventions import mean_step, micrometres, per_channel, positive
from acquire_deconv.io._found import Found
from acquire_deconv.io._image import Optics

_SECONDS_A_DAY = 86_400


def calibrate_metaseries(found: Found, tiff: Any) -> None:
    from tifffile.tifffile import metaseries_description_metadata

    first, last = (
        metaseries_description_metadata(tiff.pages.get(index).description).get("PlaneInfo", {})
        for index in (0, len(tiff.pages) - 1)
    )
    unit = first.get("spatial-calibration-units") if first.get("spatial-calibration-state") else ""
    steps = {a: micrometres(first.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}
    found.coordinates, ends = _coordinates(first), _coordinates(last)
    between = [None] * (len(tiff.pages) - 2)
    moved = {a: mean_step([at, *between, ends.get(a)]) for a, at in found.coordinates.items()}
    found.steps, found.time_step = {**steps, "Z": moved.get("Z")}, moved.get("T")
    if first.get("_IllumSetting_") == last.get("_IllumSetting_"):
        # Focus drifts in a time series too, but by far less than a pixel a plane.
        is_stack = (moved.get("Z") or 0) > (steps["X"] or 0) / 10
        letter = "Z" if is_stack else "T" if "Z" in moved and moved.get("T") else "I"
        found.letters = found.letters.replace("I", letter)
    _apply_optics(found, first, first.get("wavelength"))


def calibrate_stk(found: Found, metadata: Mapping[str, Any]) -> None:
    unit = metadata.get("CalibrationUnits") if metadata.get("SpatialCalibration") else ""
    steps = {a: micrometres(metadata.get(f"{a}Calibration"), unit) for a in "YX"}
    distances = np.abs(metadata.get("ZDistance", [0]))
    found.steps = {**steps, "Z": positive(np.median(distances))}
    # The times count milliseconds from midnight.
    gaps = np.diff(np.asarray(metadata.get("TimeCreated", []), float)) / 1000 % _SECONDS_A_DAY
    found.time_step = positive(np.mean(gaps)) if gaps.size else None
    properties = {each["name"]: each["value"] for each in metadata.get("PlaneProperty", [])}
    _apply_optics(found, properties, next(iter(metadata.get("Wavelengths", [])), None))


def _coordinates(plane: Mapping[str, Any]) -> dict[str, float]:
    time = plane.get("acquisition-time-local")
    seconds = time.replace(tzinfo=UTC).timestamp() if isinstance(time, datetime) else None
    known = {"Z": plane.get("z-position"), "T": seconds}
    return {letter: value for letter, value in known.items() if isinstance(value, float)}


def _apply_optics(found: Found, properties: Mapping[str, Any], wavelength: Any) -> None:
    found.channel_names = per_channel([str(properties.get("_IllumSetting_", ""))])
    found.optics = Optics(
        na=positive(properties.get("_MagNA_")),
        immersion_index=positive(properties.get("_MagRI_")),
        emission=per_channel([positive(wavelength)]),
    )
