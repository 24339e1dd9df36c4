"""Read OME-Zarr 0.4 and 0.5 at full resolution, and bare Zarr arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import (
    UNNAMED,
    Series,
    choose_series,
    micrometres,
    per_channel,
    seconds,
    unnamed_axes,
)
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import import_extra
from acquire_deconv.io._lazy import Box, LazyArray
from acquire_deconv.io._record import apply_record, decode_record

RECORD_ATTRIBUTE = "acquire_deconv_record"


def open_zarr(path: Path, series: Series) -> Found:
    if path.suffix == ".partial":
        raise InputError("it is the unfinished output of a run, which --resume continues")
    root = _open(path)
    if hasattr(root, "shape"):
        choose_series({0: ""}, series)
        return Found(_ChunkedArray(path, "", root), unnamed_axes(root.ndim))
    names = dict(enumerate(_image_paths(root)))
    if not names:
        raise InputError("it has no OME-Zarr image metadata; if a run wrote it, it is unfinished")
    number = choose_series(names, series)
    group = root[names[number]] if names[number] else root
    pyramid = _ome(group)["multiscales"][0]
    level = pyramid["datasets"][0]
    array = group[level["path"]]
    axes = pyramid.get("axes", "tczyx"[-array.ndim :])
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in axes]
    letters = "".join(map(_letter, axes))
    found = Found(_ChunkedArray(path, array.path, array), letters, number, names)
    scales = _scale(level, array.ndim) * _scale(pyramid, array.ndim)
    steps = {a: (s, axis.get("unit")) for a, s, axis in zip(letters, scales, axes, strict=True)}
    found.steps = {letter: micrometres(*step) for letter, step in steps.items()}
    found.time_step = seconds(*steps["T"]) if "T" in steps else None
    channels = _ome(group).get("omero", {}).get("channels", [])
    found.channel_names = per_channel(str(channel.get("label", "")) for channel in channels)
    found.record = decode_record(group.attrs.get(RECORD_ATTRIBUTE))
    described = (found.record or {}).get("image", {})
    # The format has no place for angles or optics.
    if described.get("axes") == letters:
        apply_record(found, group.attrs[RECORD_ATTRIBUTE])
    return found


class _ChunkedArray(LazyArray):
    def __init__(self, path: Path, member: str, array: Any) -> None:
        super().__init__(path, array.shape, array.dtype)
        self._member = member

    def read_box(self, box: Box) -> NDArray[Any]:
        return np.asarray(_open(self.path / self._member)[box])


def _open(path: Path) -> Any:
    # A Path is always local, whereas a string could be taken for a URL.
    return import_extra("zarr", "dask").open(path, mode="r")


def _ome(group: Any) -> Any:
    """Version 0.5 keeps under "ome" what 0.4 keeps at the top."""
    return group.attrs.get("ome", group.attrs)


def _image_paths(group: Any) -> list[str]:
    """The images of a single image, a plate, a well or a converted multi-scene file."""
    ome = _ome(group)
    if "multiscales" in ome:
        return [group.path]
    members = [well["path"] for well in ome.get("plate", {}).get("wells", [])]
    members += [field["path"] for field in ome.get("well", {}).get("images", [])]
    if not members:
        members = sorted((name for name in group.group_keys() if name.isdecimal()), key=int)
    return [path for member in members for path in _image_paths(group[member])]


def _letter(axis: Mapping[str, str]) -> str:
    name = axis["name"].upper()
    if name in ("T", "C", "Z", "Y", "X"):
        return name
    return {"time": "T", "channel": "C", "space": UNNAMED}.get(axis.get("type", ""), "?")


def _scale(owner: Mapping[str, Any], ndim: int) -> NDArray[np.float64]:
    scales = [t["scale"] for t in owner.get("coordinateTransformations", []) if "scale" in t]
    return np.asarray(scales[0] if scales else [1] * ndim, dtype=np.float64)
