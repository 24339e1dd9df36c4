"""Read TIFF files and sets of them. What each program records is in a module of its own."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv.io import _imagej, _lsm, _metamorph, _micro_manager
from acquire_deconv.io import _ome_xml as ome
from acquire_deconv.io._conventions import AXES_HINT, Series, choose_series, micrometres
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import require_plane_count
from acquire_deconv.io._incomplete import keep_complete
from acquire_deconv.io._lazy import (
    PartArray,
)
from acquire_deconv.io._tiff_pixels import TiffImage, images_of, lazy_pixels, opened, xml_in

# A plain TIFF with coarser pixels than this, in micrometres, holds a printer's resolution.
_COARSEST_CREDIBLE_PIXEL = 10.0
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


def open_tiff(path: Path, series: Series) -> Found:
    with opened(path) as tiff:
        name = ome.metadata_file(tiff.ome_metadata or "")
        if not name:
            return _open_set(path, tiff, series)
        described_in = path.parent / name
        if not described_in.is_file():
            found = _open_set(path, tiff, series)
            found.warnings += (f"{name}, which describes its set, is missing; it is read alone",)
            return found
    return _open_described(described_in, path, series)


def open_companion(path: Path, series: Series) -> Found:
    """The set of OME-TIFF files that a ``.companion.ome`` file describes."""
    members = (path.parent / name for each in ome.member_files(xml_in(path)) for name in each)
    first = next((member for member in members if member.is_file()), None)
    if first is None:
        raise InputError("none of the TIFF files that it describes is beside it")
    return _open_described(path, first, series)


def _open_described(described_in: Path, member: Path, series: Series) -> Found:
    is_companion = described_in.suffix.lower() == ".ome"
    with opened(member, described_in) if is_companion else opened(described_in) as tiff:
        found = _open_set(member, tiff, series, described_in if is_companion else None)
    found.files += (described_in,)
    return found


def _open_set(path: Path, tiff: Any, series: Series, companion: Path | None = None) -> Found:
    """Choose an image of the set. The default is the first that has planes in the file `path`."""
    if tiff.is_ome:
        with suppress(ElementTree.ParseError):  # tifffile then does without it
            require_plane_count(ome.plane_count(tiff.ome_metadata))
    if tiff.is_mmstack:
        require_plane_count(_micro_manager.plane_count(tiff))
    images = images_of(tiff)
    names = {number: _name(image) for number, image in images.items()}
    files = {number: image.files() for number, image in images.items()}
    own = [number for number in images if path.resolve() in files[number]]
    number = choose_series(names, series, own[0] if 0 < len(own) < len(images) else None)
    image = images[number]
    letters = "".join(a for axis, a in enumerate(image.series.axes) if axis not in image.place)
    data = lazy_pixels(tiff, image, companion)
    found = Found(PartArray(data, image.place, {}) if image.place else data, letters, number, names)
    found.files = tuple(file for each in files.values() for file in each)
    written = np.not_equal(image.pages, np.array(None))
    if image.series.kind == "ome":
        members = ome.member_files(tiff.ome_metadata)
        index = _ome_image(tiff, image.number, len(members))
        absent = [name for name in members[index] if not (path.parent / name).exists()]
        if absent and not written.all():
            raise InputError(f"{absent[0]}, a file of its set, is missing")
        ome.apply_ome_xml(found, tiff.ome_metadata, index)
    if not written.all():
        keep_complete(found, written)
    _calibrate(found, tiff, image)
    return found


def _calibrate(found: Found, tiff: Any, image: TiffImage) -> None:
    kind, page = image.series.kind, image.series.keyframe
    if kind in ("mmstack", "ndtiff"):
        if tiff.is_ome:
            with suppress(ElementTree.ParseError, IndexError):  # All positions are described alike.
                ome.apply_ome_xml(found, tiff.ome_metadata, 0)
        _micro_manager.calibrate(found, tiff, image.pages)
    elif kind == "ome":
        return
    elif tiff.is_imagej:
        _imagej.calibrate(found, tiff.imagej_metadata, _pixel_size(page), page.resolutionunit)
    elif tiff.is_lsm:
        _lsm.calibrate(found, tiff)
    else:
        unit = _RESOLUTION_UNITS.get(page.resolutionunit)
        steps = {a: micrometres(size, unit) for a, size in _pixel_size(page).items()}
        found.steps = {a: s for a, s in steps.items() if s and s < _COARSEST_CREDIBLE_PIXEL}
        if tiff.is_metaseries:
            _metamorph.calibrate_metaseries(found, tiff)
        elif tiff.is_stk:
            _metamorph.calibrate_stk(found, tiff.stk_metadata)
    if kind == "shaped" and "SY" in found.letters and '"axes"' not in page.description:
        count = found.data.shape[found.letters.index("S")]
        found.notes += (
            f"its {count} planes are stored as colours, as tifffile stores any {count} unless told "
            f"otherwise, and are taken as {found.letters.replace('Q', 'Z', 1)} ({AXES_HINT})",
        )


def _name(image: TiffImage) -> str:
    if image.place and image.series.kind == "mmstack":
        return _micro_manager.position_name(image.pages)
    return str(image.series.name or "")


def _ome_image(tiff: Any, number: int, count: int) -> int:
    """Which `Image` describes a series. tifffile passes over those whose pixels it cannot find."""
    if len(tiff.series) == count:
        return number
    xml = ome.with_numbers_as_names(tiff.ome_metadata)
    with opened(Path(tiff.filehandle.path), xml) as numbered:
        return int(numbered.series[number].name)


def _pixel_size(page: Any) -> dict[str, float]:
    sizes = {}
    for letter in "YX":
        pixels, length = page.tags.valueof(f"{letter}Resolution", (0, 0))
        if pixels:
            sizes[letter] = length / pixels
    return sizes
