"""Olympus FluoView's OIF, a folder of TIFF planes, and OIB, the same in one file."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv.io._conventions import (
    Series,
    choose_series,
    micrometres,
    per_channel,
    positive,
    seconds,
)
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import import_extra, require_plane_count
from acquire_deconv.io._image import Optics
from acquire_deconv.io._incomplete import keep_complete, stopped_early
from acquire_deconv.io._lazy import Box, LazyArray, gather
from acquire_deconv.io._optics import airy_units, band_centre, immersion_index, scan_head_notes

Planes = Mapping[tuple[int, ...], str]

# As in s_C001Z002T003.tif. The reference image of a line scan has -R001 after these.
_PLANE = re.compile(r"s_((?:[A-Z]\d+)+)\.tif")
_FV1000_MAGNIFICATION = 3.82  # between the objective and the pinhole
_SQUARE_TO_CIRCLE = 2 / math.sqrt(math.pi)  # the pinhole is square; a circle of its area is used


def open_olympus(path: Path, series: Series) -> Found:
    oiffile = import_extra("oiffile", "formats")
    with oiffile.OifFile(path) as file:
        members = list(file.glob())
        groups = _planes_by_axes(members)
        names = dict(enumerate(groups))
        number = choose_series(names, series)
        letters, planes = names[number], groups[names[number]]
        first = planes[min(planes)]
        data = _PlaneArray(path, planes, file.asarray(first))
        data[(*max(planes), -1)]  # A truncated file fails now.
        found = Found(data, letters + "YX", number, names)
        found.files = () if file.is_oib else tuple(path.parent / name for name in members)
        written = np.zeros(data.shape[:-2], bool)
        written[tuple(np.transpose(list(planes)))] = True
        keep_complete(found, written)
        _apply_axes(found, file.mainfile)
        described = str(PurePath(first).with_suffix(".pty").name)
        if any(name.endswith(described) for name in members):
            with file.open_file(described) as text:
                scan = oiffile.SettingsFile(text).get("Acquisition Parameters Common", {})
            _apply_optics(found, file.mainfile, scan)
    return found


class _PlaneArray(LazyArray):
    def __init__(self, path: Path, planes: Planes, first: NDArray[Any]) -> None:
        counts = [max(along) + 1 for along in zip(*planes, strict=True)]
        require_plane_count(math.prod(counts))
        super().__init__(path, (*counts, *first.shape), first.dtype)
        self._planes = planes

    def read_box(self, box: Box) -> NDArray[Any]:
        with import_extra("oiffile", "formats").OifFile(self.path) as file:

            def read(place: tuple[int, ...], part: Box) -> Any:
                return file.asarray(self._planes[place]).reshape(self.shape[-2:])[part]

            return gather(box, self.ndim - 2, self.dtype, read)


def _planes_by_axes(members: list[str]) -> dict[str, Planes]:
    """Each image's planes by their index, under the letters of its axes; the largest first."""
    groups: dict[str, dict[tuple[int, ...], str]] = defaultdict(dict)
    for name in members:
        if match := _PLANE.fullmatch(PurePath(name).name):
            index = tuple(int(number) - 1 for number in re.findall(r"\d+", match[1]))
            groups[re.sub(r"\d", "", match[1])][index] = name
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def _apply_axes(found: Found, settings: Any) -> None:
    listed = (settings.get(f"Axis {number} Parameters Common", {}) for number in range(9))
    axes = {axis.get("AxisCode"): axis for axis in listed}
    sizes = dict(zip(found.letters, found.data.shape, strict=True))
    reference = settings.get("Reference Image Parameter", {})
    z, t = axes.get("Z", {}), axes.get("T", {})
    found.steps = {
        "Z": micrometres(abs(z.get("Interval", 0)), z.get("PixUnit")),
        "Y": micrometres(reference.get("HeightConvertValue"), reference.get("HeightUnit")),
        "X": micrometres(reference.get("WidthConvertValue"), reference.get("WidthUnit")),
    }
    duration = t.get("EndPosition", 0) - t.get("StartPosition", 0)
    found.time_step = seconds(duration / max(t.get("MaxSize", 0) - 1, 1), t.get("PixUnit"))
    planned = {letter: axes.get(letter, {}).get("MaxSize", 0) for letter in "TZ" if letter in sizes}
    found.warnings = tuple(
        stopped_early(a, sizes[a], n) for a, n in planned.items() if sizes[a] < n
    )


def _apply_optics(found: Found, settings: Any, scan: Mapping[str, Any]) -> None:
    count = found.data.shape[found.letters.index("C")] if "C" in found.letters else 1
    channels = [settings.get(f"Channel {number + 1} Parameters", {}) for number in range(count)]
    found.channel_names = per_channel(
        str(c.get("CH Name", "") if c.get("DyeName") in (None, "", "None") else c["DyeName"])
        for c in channels
    )
    na = positive(scan.get("ObjectiveLens NAValue"))
    emission = [
        positive(c.get("EmissionWavelength")) or band_centre(c.get("BF Name")) for c in channels
    ]
    model = str(settings.get("Acquisition Parameters Common", {}).get("Acquisition Device"))
    power, diameter = positive(scan.get("Magnification")), None
    if power and model in ("FV1000", "FV1200"):
        scale = 1e-3 * _SQUARE_TO_CIRCLE / (power * _FV1000_MAGNIFICATION)
        diameter = positive(scan.get("PinholeDiameter"), scale)
    found.optics = Optics(
        na=na,
        immersion_index=immersion_index(
            " ".join(str(scan.get("ObjectiveLens Name", "")).split()), na
        ),
        emission=per_channel(emission),
        excitation=per_channel(positive(c.get("ExcitationWavelength")) for c in channels),
        pinhole=per_channel(airy_units(diameter, nm, na) for nm in emission),
    )
    found.notes += scan_head_notes(found.optics, model, _FV1000_MAGNIFICATION)
