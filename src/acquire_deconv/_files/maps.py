"""Backgrounds, masks and other maps from files, matched to an image's axes."""

from dataclasses import replace
from typing import Any

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._files.pieces import Piece, channel_axis
from acquire_deconv._files.request import MapSource
from acquire_deconv._files.sources import read_source

AUTOMATIC = "auto"

# A number, "auto", or a file whose axes are named as the image's are.
OpenMap = float | str | io.Image


def is_file(source: MapSource) -> bool:
    return isinstance(source, str) and source != AUTOMATIC


def open_map(name: str, source: MapSource, image: io.Image) -> OpenMap:
    """Open a map, which may leave out axes of the image and then holds all along them."""
    if not is_file(source):
        return source
    try:
        found = read_source(str(source), lazy=True)
    except InputError as error:
        raise InputError(f"--{name}: {error}") from None
    sizes = image.sizes
    # The file's own names come first. But a bare array calls any third axis Z, so the image's last
    # axes are tried too, and so is the image's channel axis in the place of that Z.
    guesses = [found.axes, image.axes[-found.data.ndim :]]
    guesses += [found.axes.translate(str.maketrans(old, channel_axis(image))) for old in "CZ"]
    for axes in guesses:
        lengths = zip(axes, found.data.shape, strict=False)
        fits = all(n == sizes.get(a, 1) or (n == 1 and a not in "YX") for a, n in lengths)
        if fits and len(set(axes)) == found.data.ndim:
            return replace(found, axes=axes, spacing=None)
    raise InputError(
        f"--{name} {source} has shape {found.data.shape} ({found.axes}), which does not fit "
        f"the image's {image.data.shape} ({image.axes})"
    )


def value_for(opened: OpenMap, piece: Piece) -> Any:
    """The value of one keyword of `restore` for a piece. A file is not read yet."""
    return piece.section(opened.data, opened.axes) if isinstance(opened, io.Image) else opened
