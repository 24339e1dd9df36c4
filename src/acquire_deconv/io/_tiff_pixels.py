"""The images in a TIFF file, and their pixels, which are decoded a strip or a tile at a time."""

from __future__ import annotations

import logging
import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._guards import byte_count, reopened, require_length
from acquire_deconv.io._lazy import (
    Box,
    LazyArray,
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
# tifffile's letters for stage positions and the tiles of a mosaic, by the kind of series.
_STAGE_AXES = {"lsm": "MP", "mmstack": "R", "ndtiff": "RJK"}


class TiffImage(NamedTuple):
    """One of tifffile's series, at one `place` along its axes of stage positions."""

    series: Any
    number: int
    place: dict[int, int]
    pages: NDArray[Any]  # None where a plane was never written

    def files(self) -> list[Path]:
        names = (page.parent.filehandle.path for page in self.pages.flat if page is not None)
        return [Path(name) for name in dict.fromkeys(names)]


def images_of(tiff: Any) -> dict[int, TiffImage]:
    images = []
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
            images.append(TiffImage(series, number, place, pages[(*key, ...)]))
    # Thumbnails, and positions that the stage never reached, are not images.
    return {
        number: image
        for number, image in enumerate(images)
        if image.files() and not (image.number and image.series.keyframe.is_reduced)
    }


def _page_axis(series: Any) -> int:
    """The first axis that lies within a page. Those before it count pages."""
    size = math.prod(series.keyframe.shape)
    return max((a for a in range(series.ndim) if math.prod(series.shape[a:]) == size), default=0)


class _SegmentedArray(LazyArray):
    """A series in separate or compressed strips or tiles; only those asked for are decoded."""

    def __init__(self, path: Path, image: TiffImage, companion: Path | None) -> None:
        series = image.series
        super().__init__(path, series.shape, series.dtype)
        self._number = image.number
        self._companion = companion and companion.absolute()
        self._files = tuple(image.files())
        self._split = _page_axis(series)
        self._page_axes = series.keyframe.axes
        self._by_segment = self.shape[self._split :] == series.keyframe.shape

    @property
    def files(self) -> tuple[Path, ...]:
        return self._files

    def read_box(self, box: Box) -> NDArray[Any]:
        with opened(self.path, self._companion) as tiff:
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


def lazy_pixels(tiff: Any, image: TiffImage, companion: Path | None) -> LazyArray:
    series, layout = image.series, image.series.keyframe
    if series.dataoffset is not None and not series.is_multifile and series.transform is None:
        dtype = np.dtype(series.dtype).newbyteorder(layout.parent.byteorder)
        return RawArray(image.files()[0], series.shape, dtype, series.dataoffset)
    for page in image.pages.flat:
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
    return _SegmentedArray(Path(tiff.filehandle.path), image, companion)


def xml_in(companion: Path) -> str:
    return ElementTree.tostring(ElementTree.parse(companion).getroot(), encoding="unicode")


@contextmanager
def opened(path: Path, xml: Path | str | None = None) -> Iterator[Any]:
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
        with tifffile.TiffFile(path, omexml=xml_in(xml) if isinstance(xml, Path) else xml) as tiff:
            yield tiff
    finally:
        logger.removeFilter(intercept)
    if losses:
        raise InputError(f"the file is truncated or damaged ({losses[0]})")
