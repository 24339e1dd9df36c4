"""The record that every output carries: what made it, and the calibration.

Version 1 is a JSON object with ``format``, ``format_version``, ``software_version``, ``settings``
(whatever the writer passed) and ``image`` (shape, axes and calibration). Later versions may add
keys, and must keep the meaning of these.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from acquire_deconv._version import __version__
from acquire_deconv.io._found import Found
from acquire_deconv.io._image import Image, Optics, steps_of

RECORD_FORMAT = "acquire-deconv record"
RECORD_VERSION = 1
SOFTWARE = f"acquire-deconv {__version__}"


def encode_record(image: Image, settings: Mapping[str, Any] | None) -> str:
    """The record as one line of printable ASCII, which every format can hold."""
    record = {
        "format": RECORD_FORMAT,
        "format_version": RECORD_VERSION,
        "software_version": __version__,
        "settings": dict(settings or {}),
        "image": {
            "shape": list(image.data.shape),
            "axes": image.axes,
            "spacing": steps_of(image),
            "unit": image.unit,
            "time_step": image.time_step,
            "channel_names": image.channel_names,
            "optics": asdict(image.optics),
        },
    }
    text = json.dumps(record, separators=(",", ":"), default=_plain)
    # These three have a meaning in the long strings of a FITS header, or are barred from it.
    return text.replace("'", "\\u0027").replace("&", "\\u0026").replace("\x7f", "\\u007f")


def decode_record(text: object) -> dict[str, Any] | None:
    """The record in `text`, or None if it is something else."""
    try:
        record = json.loads(str(text))
    except ValueError:
        return None
    return record if isinstance(record, dict) and record.get("format") == RECORD_FORMAT else None


def apply_record(found: Found, text: object) -> None:
    """Take axes and calibration from the record, for formats with no place of their own."""
    found.record = decode_record(text)
    described = (found.record or {}).get("image", {})
    # Another program may have cropped or binned the image and kept its header.
    if tuple(described.get("shape", ())) != tuple(found.data.shape):
        return
    found.letters = described["axes"]
    if described["spacing"]:
        found.steps, found.unit = described["spacing"], described["unit"]
    found.time_step = described["time_step"]
    found.channel_names = tuple(described["channel_names"])
    optics = described["optics"]
    found.optics = Optics(
        na=optics["na"],
        immersion_index=optics["immersion_index"],
        emission=tuple(optics["emission"]),
        excitation=tuple(optics["excitation"]),
        pinhole=tuple(optics["pinhole"]),
    )


def _plain(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"settings must be JSON values, not {type(value).__name__}")
