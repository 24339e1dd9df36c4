"""Read TIFF files: plain, ImageJ, OME, LSM and BigTIFF."""

from __future__ import annotations

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import Series, choose_series, micrometres, positive, seconds
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import byte_count, require_length
from acquire_deconv.io._lazy import Box, LazyArray, RawArray, box_shape, paste, positions
from acquire_deconv.io._ome_xml import apply_ome_xml
from acquire_deconv.io._record import decode_record

# tifffile logs these and carries on with fewer planes, or with zeros in their place.
_LOST_PIXELS = re.compile(
    r"invalid (page )?offset|corrupted|missing|failed to (read|reshape)|does not match"
)
# A plain TIFF with coarser pixels than this, in micrometres, holds a printer's resolution.
_COARSEST_CREDIBLE_PIXEL = 10.0
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


def open_tiff(path: Path, series: Series) -> Found:
    with _opened(path) as tiff:
        names = {number: each.name or "" for number, each in enumerate(tiff.series)}
        number = choose_series(names, series)
        chosen = tiff.series[number]
        found = Found(_pixels(path, tiff, number), chosen.axes, number, names)
        if chosen.kind == "ome":
            apply_ome_xml(found, tiff.ome_metadata)
        elif tiff.is_imagej:
            _apply_imagej(found, tiff.imagej_metadata, chosen.keyframe)
        elif tiff.is_lsm:
            found.steps = {a: micrometres(tiff.lsm_metadata[f"VoxelSize{a}"], "m") for a in "ZYX"}
        else:
            unit = _RESOLUTION_UNITS.get(chosen.keyframe.resolutionunit)
            steps = {a: micrometres(size, unit) for a, size in _pixel_size(chosen.keyframe).items()}
            found.steps = {a: s for a, s in steps.items() if s and s < _COARSEST_CREDIBLE_PIXEL}
    return found


class _SegmentedArray(LazyArray):
    """A series in separate or compressed strips or tiles; only those asked for are decoded."""

    def __init__(self, path: Path, series: Any, number: int) -> None:
        super().__init__(path, series.shape, series.dtype)
        self._number = number
        # The trailing axes lie within a page, and the leading ones count pages.
        page_size = math.prod(series.keyframe.shape)
        splits = [a for a in range(self.ndim) if math.prod(self.shape[a:]) == page_size]
        self._split = splits[-1] if splits else 0
        self._page_axes = series.keyframe.axes
        self._by_segment = self.shape[self._split :] == series.keyframe.shape

    def read_box(self, box: Box) -> NDArray[Any]:
        with _opened(self.path) as tiff:
            series = tiff.series[self._number]
            if box_shape(box) == self.shape:
                return np.asarray(series.asarray()).reshape(self.shape)
            values = np.empty(box_shape(box), self.dtype)
            counts, in_page = self.shape[: self._split], box[self._split :]
            for source, target in positions(box[: self._split]):
                page = series[int(np.ravel_multi_index(source, counts)) if counts else 0]
                if self._by_segment and page.parent is tiff:
                    values[target] = self._read_segments(page, in_page)
                else:
                    whole = tiff.asarray(key=page.index) if page.parent is tiff else _other(page)
                    values[target] = whole.reshape(self.shape[self._split :])[in_page]
            return values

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


def _other(page: Any) -> Any:
    """A page of a multi-file OME-TIFF that lies in a companion file."""
    import tifffile

    return tifffile.imread(page.parent.filehandle.path, key=page.index)


def _pixels(path: Path, tiff: Any, number: int) -> LazyArray:
    series = tiff.series[number]
    layout = series.keyframe
    if layout.compression == 1 and layout.bitspersample >= 8 and not series.is_multifile:
        require_length(path, byte_count(series.shape, np.uint8) * layout.bitspersample // 8)
    if series.dataoffset is not None and not series.is_multifile and series.transform is None:
        dtype = np.dtype(series.dtype).newbyteorder(tiff.byteorder)
        return RawArray(path, series.shape, dtype, series.dataoffset)
    for page in series:
        if page is None:
            raise InputError("the file is truncated, or a companion file is missing")
        if len(page.dataoffsets) < math.prod(layout.chunked):
            raise InputError(f"its header describes shape {series.shape}, but pixels are missing")
        if page.parent is tiff:
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
            require_length(path, max(ends))
    return _SegmentedArray(path, series, number)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open a TIFF file, and refuse it where tifffile would only log that pixels are lost."""
    import tifffile

    thread = threading.get_ident()
    losses = []

    def intercept(entry: logging.LogRecord) -> bool:
        if entry.thread == thread and _LOST_PIXELS.search(entry.getMessage()):
            losses.append(re.sub(r"<[^>]*> ?", "", entry.getMessage()))
        return entry.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        with tifffile.TiffFile(path) as tiff:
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


def _apply_imagej(found: Found, metadata: dict[str, Any], page: Any) -> None:
    unit = metadata.get("unit")
    sizes = {**_pixel_size(page), "Z": metadata.get("spacing")}
    if unit == "arcsec":
        found.steps, found.unit = {a: positive(size) for a, size in sizes.items()}, unit
    elif unit != "inch":  # which is how ImageJ shows a printer's resolution
        found.steps = {
            letter: micrometres(size, metadata.get(f"{letter.lower()}unit", unit))
            for letter, size in sizes.items()
        }
    found.time_step = seconds(metadata.get("finterval"), metadata.get("tunit", "s"))
    found.record = decode_record(metadata.get("Info"))
    labels = metadata.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    # Labels belong to planes. They name the channels only if they repeat with them.
    names = labels[: metadata.get("channels", 1)]
    if names and labels == names * (metadata.get("images", 1) // len(names)):
        found.channel_names = tuple(names)
