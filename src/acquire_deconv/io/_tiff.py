"""Read TIFF files and sets of them. What each program records is in a module of its own."""

from __future__ import annotations

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io import _imagej, _lsm, _metamorph, _micro_manager
from acquire_deconv.io import _ome_xml as ome
from acquire_deconv.io._conventions import AXES_HINT, Series, choose_series, micrometres
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import byte_count, reopened, require_length, require_plane_count
from acquire_deconv.io._incomplete import keep_complete
from acquire_deconv.io._lazy import (
    Box,
    LazyArray,
    PartArray,
    RawArray,
    box_shape,
    gather,
    paste,
    positions,
)

# tifffile logs these and carries on with fewer planes, or with zeros in their place.
_LOST_PIXELS = re.compile(
    r"invalid (page )?offset|corrupted|missing|failed to (read|reshape)|does not match"
)
# These concern settings, or planes that were never written, which are looked for one by one.
_NOT_DAMAGE = re.compile(r"display settings|read comments|is missing|OME series failed to read")
# A plain TIFF with coarser pixels than this, in micrometres, holds a printer's resolution.
_COARSEST_CREDIBLE_PIXEL = 10.0
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
# tifffile's letters for stage positions and the tiles of a mosaic, by the kind of series.
_STAGE_AXES = {"lsm": "MP", "mmstack": "R", "ndtiff": "RJK"}


class _Field(NamedTuple):
    """One of tifffile's series, at one `place` along its axes of stage positions."""

    series: Any
    number: int
    place: dict[int, int]
    pages: NDArray[Any]  # None where a plane was never written

    def files(self) -> list[Path]:
        names = (page.parent.filehandle.path for page in self.pages.flat if page is not None)
        return [Path(name) for name in dict.fromkeys(names)]


def open_tiff(path: Path, series: Series) -> Found:
    with _opened(path) as tiff:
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
    members = (path.parent / name for each in ome.member_files(_xml_in(path)) for name in each)
    first = next((member for member in members if member.is_file()), None)
    if first is None:
        raise InputError("none of the TIFF files that it describes is beside it")
    return _open_described(path, first, series)


def _open_described(described_in: Path, member: Path, series: Series) -> Found:
    is_companion = described_in.suffix.lower() == ".ome"
    with _opened(member, described_in) if is_companion else _opened(described_in) as tiff:
        found = _open_set(member, tiff, series, described_in if is_companion else None)
    found.files += (described_in,)
    return found


def _open_set(path: Path, tiff: Any, series: Series, companion: Path | None = None) -> Found:
    """Choose an image of the set. The default is the first that has planes in the file `path`."""
    if tiff.is_ome:
        with suppress(ElementTree.ParseError):  # tifffile then does without it
            require_plane_count(ome.plane_count(tiff.ome_metadata))
    fields = _fields(tiff)
    names = {number: _name(field) for number, field in fields.items()}
    files = {number: field.files() for number, field in fields.items()}
    own = [number for number in fields if path.resolve() in files[number]]
    number = choose_series(names, series, own[0] if 0 < len(own) < len(fields) else None)
    field = fields[number]
    letters = "".join(a for axis, a in enumerate(field.series.axes) if axis not in field.place)
    data = _pixels(tiff, field, companion)
    found = Found(PartArray(data, field.place, {}) if field.place else data, letters, number, names)
    found.files = tuple(file for each in files.values() for file in each)
    written = np.not_equal(field.pages, np.array(None))
    if field.series.kind == "ome":
        members = ome.member_files(tiff.ome_metadata)
        image = _ome_image(tiff, field.number, len(members))
        absent = [name for name in members[image] if not (path.parent / name).exists()]
        if absent and not written.all():
            raise InputError(f"{absent[0]}, a file of its set, is missing")
        ome.apply_ome_xml(found, tiff.ome_metadata, image)
    if not written.all():
        keep_complete(found, written)
    _calibrate(found, tiff, field)
    return found


def _calibrate(found: Found, tiff: Any, field: _Field) -> None:
    kind, page = field.series.kind, field.series.keyframe
    if kind in ("mmstack", "ndtiff"):
        if tiff.is_ome:
            with suppress(ElementTree.ParseError, IndexError):  # All positions are described alike.
                ome.apply_ome_xml(found, tiff.ome_metadata, 0)
        _micro_manager.calibrate(found, tiff, field.pages)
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


def _fields(tiff: Any) -> dict[int, _Field]:
    fields = []
    for number, series in enumerate(tiff.series):
        stage = [a for a, n in enumerate(series.axes) if n in _STAGE_AXES.get(series.kind, "")]
        counts = series.shape[: _page_axis(series)]
        if series.dataoffset is not None and not stage:
            pages = np.array(series.keyframe, object)  # one run of bytes, perhaps with one header
        else:
            pages = np.fromiter(series, object)
            pages = pages.reshape(counts) if pages.size == math.prod(counts) else pages
        for index in np.ndindex(*(series.shape[axis] for axis in stage)):
            place = dict(zip(stage, index, strict=True))
            key = tuple(place.get(axis, slice(None)) for axis in range(pages.ndim))
            fields.append(_Field(series, number, place, pages[(*key, ...)]))
    # Thumbnails, and positions that the stage never reached, are not images.
    return {
        number: field
        for number, field in enumerate(fields)
        if field.files() and not (field.number and field.series.keyframe.is_reduced)
    }


def _name(field: _Field) -> str:
    if field.place and field.series.kind == "mmstack":
        return _micro_manager.position_name(field.pages)
    return str(field.series.name or "")


def _ome_image(tiff: Any, number: int, count: int) -> int:
    """Which `Image` describes a series. tifffile passes over those whose pixels it cannot find."""
    if len(tiff.series) == count:
        return number
    xml = ome.with_numbers_as_names(tiff.ome_metadata)
    with _opened(Path(tiff.filehandle.path), xml) as numbered:
        return int(numbered.series[number].name)


def _page_axis(series: Any) -> int:
    """The first axis that lies within a page. Those before it count pages."""
    size = math.prod(series.keyframe.shape)
    return max((a for a in range(series.ndim) if math.prod(series.shape[a:]) == size), default=0)


class _SegmentedArray(LazyArray):
    """A series in separate or compressed strips or tiles; only those asked for are decoded."""

    def __init__(self, path: Path, field: _Field, companion: Path | None) -> None:
        series = field.series
        super().__init__(path, series.shape, series.dtype)
        self._number = field.number
        self._companion = companion and companion.absolute()
        self._files = tuple(field.files())
        self._split = _page_axis(series)
        self._page_axes = series.keyframe.axes
        self._by_segment = self.shape[self._split :] == series.keyframe.shape

    @property
    def files(self) -> tuple[Path, ...]:
        return self._files

    def read_box(self, box: Box) -> NDArray[Any]:
        with _opened(self.path, self._companion) as tiff:
            series = tiff.series[self._number]
            if box_shape(box) == self.shape:
                return np.asarray(series.asarray()).reshape(self.shape)
            counts = self.shape[: self._split]

            def read(place: tuple[int, ...], part: Box) -> Any:
                page = series[int(np.ravel_multi_index(place, counts)) if counts else 0]
                with reopened(page.parent.filehandle):
                    if self._by_segment:
                        return self._read_segments(page, part)
                    return page.asarray().reshape(self.shape[self._split :])[part]

            return gather(box, self._split, self.dtype, read)

    def _read_segments(self, page: Any, box: Box) -> NDArray[Any]:
        layout = page.keyframe
        # tifffile's own order within a page: separate samples, Z, Y, X, interleaved samples.
        parts = dict(zip(self._page_axes, box, strict=True))
        one = slice(0, 1)
        samples = (parts.get("S", one), one) if layout.shaped[0] > 1 else (one, parts.get("S", one))
        full = (samples[0], parts.get("Z", one), parts["Y"], parts["X"], samples[1])
        if layout.is_tiled:
            segment = (1, layout.tiledepth, layout.tilelength, layout.tilewidth)
        else:
            segment = (1, 1, layout.rowsperstrip, layout.imagewidth)
        grid = [-(-length // size) for length, size in zip(layout.shaped, segment, strict=False)]
        wanted = tuple(
            slice(part.start // size, -(-part.stop // size))
            for part, size in zip(full, segment, strict=False)
        )
        values = np.full(box_shape(full), layout.nodata, self.dtype)
        file = page.parent.filehandle
        for place, _ in positions(wanted):
            index = int(np.ravel_multi_index(place, grid))
            if page.databytecounts[index]:
                file.seek(page.dataoffsets[index])
                encoded = file.read(page.databytecounts[index])
                block, corner, _ = layout.decode(encoded, index, jpegtables=page.jpegtables)
                paste(block[np.newaxis], corner, values, full)
        return values.reshape(box_shape(box))


def _pixels(tiff: Any, field: _Field, companion: Path | None) -> LazyArray:
    series, layout = field.series, field.series.keyframe
    if series.dataoffset is not None and not series.is_multifile and series.transform is None:
        dtype = np.dtype(series.dtype).newbyteorder(layout.parent.byteorder)
        return RawArray(field.files()[0], series.shape, dtype, series.dataoffset)
    for page in field.pages.flat:
        if page is None:
            continue
        file = Path(page.parent.filehandle.path)
        if layout.compression == 1 and layout.bitspersample >= 8:
            require_length(file, byte_count(layout.shape, np.uint8) * layout.bitspersample // 8)
        if len(page.dataoffsets) < math.prod(layout.chunked):
            raise InputError(f"its header describes shape {series.shape}, but pixels are missing")
        if series.kind == "mmstack" and not page.dataoffsets[0]:
            raise InputError("the file is truncated: its index lists planes past its end")
        require_length(file, max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))))
    return _SegmentedArray(Path(tiff.filehandle.path), field, companion)


def _xml_in(companion: Path) -> str:
    return ElementTree.tostring(ElementTree.parse(companion).getroot(), encoding="unicode")


@contextmanager
def _opened(path: Path, xml: Path | str | None = None) -> Iterator[Any]:
    """Open a TIFF file, and refuse it where tifffile would only log that pixels are lost.

    `xml` is OME-XML, or a file of it, to use in place of the file's own.
    """
    import tifffile

    thread = threading.get_ident()
    losses = []

    def intercept(entry: logging.LogRecord) -> bool:
        message = re.sub(r"<[^>]*> ?", "", entry.getMessage())
        if entry.thread == thread and _LOST_PIXELS.search(message):
            losses.extend([] if _NOT_DAMAGE.search(message) else [message])
        return entry.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        with tifffile.TiffFile(path, omexml=_xml_in(xml) if isinstance(xml, Path) else xml) as tiff:
            yield tiff
    finally:
        logger.removeFilter(intercept)
    if losses:
        raise InputError(f"the file is truncated or damaged ({losses[0]})")


def _pixel_size(page: Any) -> dict[str, float]:
    sizes = {}
    for letter in "YX":
        pixels, length = page.tags.valueof(f"{letter}Resolution", (0, 0))
        if pixels:
            sizes[letter] = length / pixels
    return sizes
