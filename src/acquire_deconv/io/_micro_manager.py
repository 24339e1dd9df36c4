"""What Micro-Manager records, in its image stacks and in NDTiff: a summary, and JSON per plane."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv.io._conventions import mean_step, per_channel, positive, seconds
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import reopened
from acquire_deconv.io._incomplete import stopped_early

Metadata = Mapping[str, Any]

_PLANE_TAG = 51123
_NDTIFF_INDEX = "NDTiff.index"


def plane_count(tiff: Any) -> int:
    """How many planes the index spans. Its columns are channel, slice, frame, position, offset."""
    index = tiff.micromanager_metadata.get("IndexMap", np.zeros((0, 5)))
    return math.prod(int(last) + 1 for last in index[:, :4].max(axis=0, initial=0))


def position_name(pages: NDArray[Any]) -> str:
    first = next(page for page in pages.flat if page is not None)
    return str(_tagged(first).get("PositionName") or "")


def calibrate(found: Found, tiff: Any, pages: NDArray[Any]) -> None:
    """Fill in what the OME-XML left open, for the stage position whose planes are `pages`."""
    summary = tiff.micromanager_metadata.get("Summary", {})
    describe: Callable[[Any], Metadata] = _tagged
    if tiff.is_ndtiff:
        index = Path(tiff.filehandle.dirname) / _NDTIFF_INDEX
        describe, found.files = _indexed(index), (*found.files, index)
    sizes = dict(zip(found.letters, found.data.shape, strict=True))

    def plane(letter: str = "", index: int = 0) -> Metadata:
        return describe(pages[tuple(index * (a == letter) for a in found.letters[: pages.ndim])])

    def measured(letter: str, *keys: str) -> float | None:
        count = sizes.get(letter, 1)
        ends = [_first(plane(letter, index), *keys) for index in (0, count - 1)]
        return mean_step([ends[0], *[None] * (count - 2), ends[1]])

    pixel = positive(_first({**summary, **plane()}, "PixelSizeUm", "PixelSize_um"))
    z_step = positive(abs(_first(summary, "z-step_um") or 0))
    z_step = z_step or measured("Z", "ZPosition_um_Intended", "ZPositionUm")
    steps = {"Z": z_step, "Y": pixel, "X": pixel}
    found.steps = {letter: found.steps.get(letter) or step for letter, step in steps.items()}
    interval = _first(summary, "Interval_ms", "WaitInterval")
    found.time_step = found.time_step or seconds(interval or measured("T", "ElapsedTime-ms"), "ms")
    names = summary.get("ChNames") or [
        each.get("Channel") or each.get("Axes", {}).get("channel", "")
        for each in (plane("C", channel) for channel in range(sizes.get("C", 1)))
    ]
    found.channel_names = per_channel(map(str, names)) or found.channel_names
    # tifffile shrinks a lone file to the planes in its index.
    planned = {"T": _first(summary, "Frames"), "Z": _first(summary, "Slices")}
    cut = [(a, sizes.get(a, 1), int(n)) for a, n in planned.items() if n and sizes.get(a, 1) < n]
    found.warnings = tuple(stopped_early(*each) for each in cut) or found.warnings


def _first(metadata: Metadata, *keys: str) -> float | None:
    """The first of these that is a number, which some versions write as text."""
    for key in keys:
        try:
            return float(metadata[key])
        except (KeyError, TypeError, ValueError):
            continue
    return None


def _tagged(page: Any) -> Metadata:
    with reopened(page.parent.filehandle):
        metadata = page.aspage().tags.valueof(_PLANE_TAG)
    return metadata if isinstance(metadata, dict) else {}


def _indexed(index: Path) -> Callable[[Any], Metadata]:
    """NDTiff's planes are found through its index, which also says where their metadata lie."""
    from tifffile import read_ndtiff_index

    entries = {(entry[1], entry[2]): entry for entry in read_ndtiff_index(index)}

    def describe(page: Any) -> Metadata:
        axes, *_, offset, length, _ = entries[page.parent.filename, page.dataoffsets[0]]
        with reopened(page.parent.filehandle) as file:
            file.seek(offset)
            return {**json.loads(file.read(length) or "{}"), "Axes": axes}

    return describe
