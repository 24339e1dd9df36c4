"""Write OME-TIFF and ImageJ TIFF. A layout holds all of a file but its pixels."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv.io._guards import byte_count
from acquire_deconv.io._image import MICROMETRE, Image, steps_of
from acquire_deconv.io._ome_xml import build_ome_xml
from acquire_deconv.io._record import SOFTWARE

# Classic TIFF ends at 4 GiB; this leaves room for the tags.
_CLASSIC_LIMIT = 2**32 - 2**26
_IMAGEJ_TYPES = ("uint8", "uint16", "float32")
_OME_TYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")


@dataclass(frozen=True)
class TiffLayout:
    """How an image is stored.

    `axes` are the image's own letters in stored order, with Y and X always present. `shape` and
    `dtype` go with them, and `keywords` are the other arguments of `tifffile.imwrite`.
    """

    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    keywords: Mapping[str, Any]


def ome_layout(image: Image, record: str) -> TiffLayout:
    sizes = {"Y": 1, "X": 1} | image.sizes
    axes = "".join(letter for letter in image.axes if letter in "TCZ") + "YX"
    axes += "S" if sizes.get("S", 1) > 1 else ""
    shape = tuple(sizes[letter] for letter in axes)
    dtype = _stored_dtype(image, _OME_TYPES, np.float64)
    keywords = {
        "description": build_ome_xml(image, axes, dtype, record),
        "metadata": None,
        "ome": False,
        "bigtiff": byte_count(shape, dtype) > _CLASSIC_LIMIT,
        "photometric": "rgb" if sizes.get("S") == 3 else "minisblack",
        "planarconfig": "contig" if "S" in axes else None,
        "software": SOFTWARE,
    }
    return TiffLayout(axes, shape, dtype, keywords)


def imagej_layout(image: Image, record: str) -> TiffLayout:
    """ImageJ's order is fixed, and it has no floating-point colour: samples become channels."""
    sizes = {"Y": 1, "X": 1} | image.sizes
    if "C" in sizes and "S" in sizes:
        raise InputError("an ImageJ TIFF cannot hold channels of colour pixels; write .ome.tif")
    axes = "".join(letter for letter in "TZCSYX" if letter in sizes)
    shape = tuple(sizes[letter] for letter in axes)
    dtype = _stored_dtype(image, _IMAGEJ_TYPES, np.float32)
    metadata: dict[str, Any] = {"axes": axes.replace("S", "C"), "Info": record}
    steps = steps_of(image) if image.unit else {}
    if steps:
        metadata["unit"] = "micron" if image.unit == MICROMETRE else image.unit
    if "Z" in steps:
        metadata["spacing"] = steps["Z"]
    if image.time_step:
        metadata["finterval"] = image.time_step
    if "S" in sizes:
        metadata["mode"] = "composite"
    if names := image.channel_names:
        metadata["Labels"] = list(names) * (math.prod(shape[:-2]) // len(names))
    width, height = steps.get("X", steps.get("Y")), steps.get("Y", steps.get("X"))
    keywords = {
        "imagej": True,
        "metadata": metadata,
        "resolution": (1 / width, 1 / height) if width and height else None,
        # ImageJ's own way past 4 GiB: one directory, then all the planes in a row.
        "truncate": byte_count(shape, dtype) > _CLASSIC_LIMIT,
        "photometric": "minisblack",
        "software": SOFTWARE,
    }
    return TiffLayout(axes, shape, dtype, keywords)


def write_ome_tiff(path: Path, image: Image, record: str) -> None:
    _write(path, image, ome_layout(image, record))


def write_imagej_tiff(path: Path, image: Image, record: str) -> None:
    _write(path, image, imagej_layout(image, record))


def _write(path: Path, image: Image, layout: TiffLayout) -> None:
    import tifffile

    planes = (plane.tobytes() for plane in _planes(image, layout))
    tifffile.imwrite(
        path,
        planes,
        shape=layout.shape,
        dtype=layout.dtype,
        rowsperstrip=layout.shape[layout.axes.index("Y")],
        **layout.keywords,
    )


def _planes(image: Image, layout: TiffLayout) -> Iterator[NDArray[Any]]:
    split = layout.axes.index("Y")
    outer, inner = layout.axes[:split], layout.axes[split:]
    left = [letter for letter in image.axes if letter in inner]
    order = [left.index(letter) for letter in inner if letter in left]
    rounded = False
    for index in np.ndindex(layout.shape[:split]):
        place = dict(zip(outer, index, strict=True))
        key = tuple(
            slice(None) if letter in inner else place.get(letter, 0) for letter in image.axes
        )
        plane = np.asarray(image.data[key]).transpose(order)
        stored = plane.astype(layout.dtype, copy=False)
        if not rounded and stored is not plane:
            rounded = not np.array_equal(stored, plane, equal_nan=True)
        yield stored
    if rounded:
        message = f"the values were rounded to {layout.dtype}, the widest type this format holds"
        warnings.warn(message, RestorationWarning, stacklevel=2)


def _stored_dtype(image: Image, allowed: tuple[str, ...], widest: type) -> np.dtype[Any]:
    name = np.dtype(image.data.dtype).name.replace("bool", "uint8")
    return np.dtype(name if name in allowed else widest)
