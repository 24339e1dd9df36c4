"""Files as a command line names them: ``FILE``, or ``FILE[SERIES]`` for one of its images."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._files.psf_options import extended_axes
from acquire_deconv._files.request import Selection
from acquire_deconv.io._read import read_numbered

_WITH_SERIES = re.compile(r"(.+)\[([^][]+)\]", re.DOTALL)


def split_source(text: str) -> tuple[Path, str | None]:
    """The path and the series. Brackets that are part of a real file's name stay in it."""
    # A shell leaves the tilde in --psf beads:~/a.tif, --mask=~/a.tif and "~/a.fits[2]".
    text = text if os.path.lexists(text) else os.path.expanduser(text)  # noqa: PTH111
    match = _WITH_SERIES.fullmatch(text)
    if match and not os.path.lexists(text):
        return Path(match[1]), match[2]
    return Path(text), None


def source_path(text: str) -> Path:
    return split_source(text)[0]


def read_source(text: str, *, axes: str | None = None, lazy: bool = False) -> io.Image:
    return io.read(*split_source(text), axes=axes, lazy=lazy)


def open_input(text: str, selection: Selection) -> io.Image:
    """Open an image to work on, leaving its pixels in the file where the format allows."""
    path, series = split_source(text)
    series = selection.series if series is None else series
    axes = selection.axes
    listed = [file for file in selection.stacked if file.parent == path]
    read = partial(read_numbered, listed) if listed else partial(io.read, path, lazy=True)
    if selection.channel_axis is not None:
        ndim = read(series, axes=None).data.ndim
        if not (2 <= ndim <= 5 and -ndim <= selection.channel_axis < ndim):
            raise InputError(f"--channel-axis {selection.channel_axis} does not fit {ndim} axes")
        letters = list("TZYX"[1 - ndim :])
        letters.insert(selection.channel_axis % ndim, "C")
        axes = "".join(letters)
    return read(series, axes=axes)


def glance(text: str, selection: Selection) -> io.Image | None:
    """Open an image quietly. One that fails does so again in its turn, with its cause."""
    with warnings.catch_warnings(action="ignore", category=RestorationWarning):
        try:
            return open_input(text, selection)
        except InputError:
            return None


def files_of(texts: Iterable[str | None], selection: Selection | None = None) -> Iterator[Path]:
    """Each named file, and the others of its set. They are opened only as this is consumed."""
    for text in filter(None, texts):
        yield source_path(text)
        if image := glance(text, Selection(stacked=selection.stacked if selection else ())):
            yield from image.files


def spatial_array(image: io.Image, channel: int = 0, frame: int = 0) -> np.ndarray:
    """Return one channel of one frame, with the axes that `extended_axes` names."""
    kept = extended_axes(image)
    chosen = {"C" if "C" in image.axes else "S": channel, "T": frame}
    index = tuple(slice(None) if axis in kept else chosen.get(axis, 0) for axis in image.axes)
    stored = [axis for axis in image.axes if axis in kept]
    return np.asarray(image.data[index]).transpose([stored.index(axis) for axis in kept])
