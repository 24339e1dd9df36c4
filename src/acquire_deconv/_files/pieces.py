"""Cut an image into the pieces that are restored one at a time: channels, frames and planes."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from acquire_deconv import io
from acquire_deconv._pipeline.section import Section
from acquire_deconv._types import Array

_AXIS_WORDS = {"T": "frame", "C": "channel", "S": "colour", "Z": "plane", "Y": "row", "X": "column"}


@dataclass(frozen=True)
class Piece:
    """The pixels that one PSF mixes: all of `axes`, at one `place` along every other axis."""

    axes: str
    place: Mapping[str, int]

    def section(self, array: Any, axes: str) -> Section:
        """This piece of an array with these axes, of which nothing is read yet."""
        return Section(array, axes, self.axes, self.place)

    def take(self, image: io.Image) -> Array:
        """This piece of an image. Along an axis that it lacks, the result has length 1."""
        return self.section(image.data, image.axes)[...]

    def label(self, image: io.Image) -> str:
        """Words such as "channel 1, frame 4"; none if the piece is the whole image."""
        sizes = image.sizes
        return ", ".join(f"{_AXIS_WORDS[a]} {n}" for a, n in self.place.items() if sizes[a] > 1)


def channel_axis(image: io.Image) -> str:
    """The letter of the axis that counts channels, which is S for a colour picture."""
    return "S" if "S" in image.axes and "C" not in image.axes else "C"


def channel_label(image: io.Image, channel: int) -> str:
    name = "".join(f" ({name})" for name in image.channel_names[channel : channel + 1] if name)
    return f"{_AXIS_WORDS[channel_axis(image)]} {channel}{name}"


def pieces_of(image: io.Image, channel: int, axes: str) -> tuple[Piece, ...]:
    """The pieces of one channel, each spanning `axes`."""
    ranges = {
        letter: [channel] if letter == channel_axis(image) else list(range(length))
        for letter, length in image.sizes.items()
        if letter not in axes
    }
    places = product(*ranges.values())
    return tuple(Piece(axes, dict(zip(ranges, place, strict=True))) for place in places)
