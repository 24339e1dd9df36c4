"""`write`, the report of a call of `restore`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from acquire_deconv._detector.calibration import PixelMaps
from acquire_deconv._errors import InputError
from acquire_deconv._field.field import Field
from acquire_deconv._pipeline.arrays import array_source
from acquire_deconv._pipeline.keywords import arrays_among
from acquire_deconv._pipeline.result import Result
from acquire_deconv._types import Sliceable
from acquire_deconv.io._atomic import check_destination
from acquire_deconv.model._checks import real_array
from acquire_deconv.report._methods import python_call
from acquire_deconv.report._page import write_page
from acquire_deconv.report._subject import Subject

SUFFIXES = (".html", ".htm")


def write(
    path: str | os.PathLike[str],
    result: Result,
    image: ArrayLike,
    psf: ArrayLike | Field | Sequence[ArrayLike | Field],
    *,
    background: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    gain: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    title: str = "Restored image",
    overwrite: bool = False,
) -> None:
    """Write one self-contained HTML page about a result, whole or not at all.

    Parameters
    ----------
    path
        Ends in ``.html``.
    result
        What `restore` returned.
    image, psf
        What it was given. Of a lazy image, only a bounded part is read.
    background, mask, offset, gain, exposure
        Those that the run had as arrays. Numbers are known from the result.
    title
        The page's heading.
    overwrite
        Replace a file that exists.

    Raises
    ------
    InputError
        If the arguments do not belong to the result, or the file cannot be written.
    """
    check_suffix(destination := Path(path))
    check_destination(destination, overwrite=overwrite)
    if not isinstance(result, Result):
        raise InputError(f"result must be what restore returned, not {type(result).__name__}")
    pixels: Any = image if hasattr(image, "dtype") else real_array("image", image)
    if tuple(pixels.shape) != tuple(result.image.shape):
        raise InputError(f"image has shape {pixels.shape}, but the result has {result.image.shape}")
    maps = maps_of_run(
        result,
        {"background": background, "mask": mask, "offset": offset, "gain": gain,
         "exposure": exposure},
    )  # fmt: skip
    write_page(
        destination,
        str(title),
        _subjects(result, pixels, psf, maps),
        warnings=result.warnings,
        commands={"In Python, with the same arrays:": python_call(result.settings)},
        overwrite=overwrite,
    )


def check_suffix(path: Path) -> None:
    """Refuse a name that a report cannot have."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write the report to {path}: end its name in .html")


def maps_of_run(result: Result, keywords: dict[str, Any]) -> PixelMaps:
    """The arrays among the keywords, which must be those that the run had."""
    had = set(result.settings.arrays) - {"x0"}
    if missing := sorted(name for name in had if keywords.get(name) is None):
        raise InputError(f"the run had an array as {missing[0]}; give it to the report too")
    maps = arrays_among(keywords)
    if differing := sorted(had ^ (set(maps.given()) - {"x0"})):
        kind = "an array" if differing[0] in had else "no array"
        raise InputError(f"the run had {kind} as {differing[0]}; give the report the same")
    return maps


def _subjects(result: Result, image: Sliceable, psf: Any, maps: PixelMaps) -> list[Subject]:
    source, results = array_source(image, psf, result.settings, maps), result.channels or (result,)
    names = [f"Channel {number}" for number in range(len(result.channels))] or [""]
    return [
        Subject(own, channel.frames[0].image, channel.psf, channel.frames[0].maps, name)
        for own, channel, name in zip(results, source, names, strict=True)
    ]
