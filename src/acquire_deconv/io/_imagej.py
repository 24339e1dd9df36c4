"""What ImageJ records in a TIFF file, read as ImageJ itself reads it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv.io._conventions import micrometres, positive, seconds
from acquire_deconv.io._found import Found
from acquire_deconv.io._lazy import DerivedArray
from acquire_deconv.io._record import decode_record

_PER_CENTIMETRE = 3  # of the ResolutionUnit tag
_SIGNED_16_BIT = {"cf": 0, "c0": -32768, "c1": 1}  # the straight line that ImageJ stores them with
# A Z step of one unit is believed if it is this many pixels; 1 nm or 1 cm is only a default.
_CREDIBLE_Z_STEP = (0.05, 100)


def calibrate(
    found: Found, metadata: Mapping[str, Any], sizes: Mapping[str, float], resolution_unit: int
) -> None:
    """Fill in the calibration. `sizes` are the pixel's, from the resolution tags."""
    found.record = decode_record(metadata.get("Info"))
    found.time_step = seconds(metadata.get("finterval"), metadata.get("tunit", "s"))
    _apply_voxel_size(found, metadata, sizes, resolution_unit)
    labels = metadata.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    # Labels belong to planes. They name the channels only if they repeat with them.
    names = labels[: metadata.get("channels", 1)]
    if names and labels == names * (metadata.get("images", 1) // len(names)):
        found.channel_names = tuple(names)
    if found.data.dtype == np.uint16 and _SIGNED_16_BIT.items() <= metadata.items():
        found.data = DerivedArray(_signed, found.data)
    elif "cf" in metadata:
        found.notes += ("the stored values are used, without ImageJ's calibration of them",)


def _apply_voxel_size(
    found: Found, metadata: Mapping[str, Any], sizes: Mapping[str, float], resolution_unit: int
) -> None:
    unit = metadata.get("unit")
    if unit == "inch":  # which is how ImageJ shows a printer's resolution
        return
    if unit == "um" and resolution_unit == _PER_CENTIMETRE:  # as Micro-Manager writes
        sizes = {letter: size * 1e4 for letter, size in sizes.items()}
    stated = str(metadata.get("spacing", 1)).removeprefix("-")
    steps = {
        a: positive(size)
        if unit == "arcsec"
        else micrometres(size, metadata.get(f"{a.lower()}unit", unit))
        for a, size in {**sizes, "Z": stated}.items()
    }
    if unit == "arcsec":
        found.unit = unit
    if "spacing" not in metadata:
        step, pixel = steps.pop("Z"), steps.get("X")
        low, high = _CREDIBLE_Z_STEP
        # This package leaves out a step that it does not know.
        if (
            "Z" in found.letters
            and not found.record
            and step
            and pixel
            and low <= step / pixel <= high
        ):
            steps["Z"] = step
            found.notes += (
                f"ImageJ leaves out a Z step of 1, so it is taken as {step:g} {found.unit}",
            )
    found.steps = steps


def _signed(values: NDArray[np.uint16]) -> NDArray[np.int16]:
    return (values - np.uint16(32768)).view(np.int16)
