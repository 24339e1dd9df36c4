"""Backgrounds, masks and other maps from files, matched to an image's axes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._files.pieces import Piece, channel_axis
from acquire_deconv._files.request import MapSource
from acquire_deconv._files.sources import read_source
from acquire_deconv._pipeline.section import Section
from acquire_deconv._types import Array
from acquire_deconv.io._lazy import Box, LazyArray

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


def with_file_mask(maps: Mapping[str, OpenMap], image: io.Image) -> dict[str, OpenMap]:
    """The maps, with the pixels that the image's own file marks as unusable added to the mask."""
    if image.mask is None:
        return dict(maps)
    marked, given = image.mask, maps.get("mask")
    if isinstance(given, io.Image):
        added = _Spread(given, image)
        marked = _Union(marked, added) if isinstance(marked, LazyArray) else marked | added[...]
    return {**maps, "mask": io.Image(marked, image.axes)}


def masked(image: io.Image, maps: Mapping[str, OpenMap]) -> io.Image:
    """The image with the mask among these maps as its own."""
    mask = maps.get("mask")
    if not isinstance(mask, io.Image):
        return image
    return replace(image, mask=_Spread(mask, image))


class _Spread(LazyArray):
    """A mask in an image's shape. Where it has length 1, it holds all along that axis."""

    def __init__(self, mask: io.Image, image: io.Image) -> None:
        super().__init__(Path(), image.data.shape, bool)
        self._mask = Section(mask.data, mask.axes, image.axes, {})

    def read_box(self, box: Box) -> Array:
        parts = zip(box, self._mask.shape, strict=True)
        marked = self._mask[tuple(part if length > 1 else slice(None) for part, length in parts)]
        sizes = [len(range(*part.indices(n))) for part, n in zip(box, self.shape, strict=True)]
        return np.broadcast_to(marked != 0, sizes)


class _Union(LazyArray):
    """Two masks as one."""

    def __init__(self, marked: LazyArray, added: _Spread) -> None:
        super().__init__(marked.path, marked.shape, bool)
        self._marked, self._added = marked, added

    def read_box(self, box: Box) -> Array:
        return np.asarray(self._marked[box] | self._added[box])


def value_for(opened: OpenMap, piece: Piece) -> Any:
    """The value of one keyword of `restore` for a piece. A file is not read yet."""
    return piece.section(opened.data, opened.axes) if isinstance(opened, io.Image) else opened
