"""The geometry of tiles."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import NamedTuple, Self

import numpy as np

from acquire_deconv._types import Region, Shape


class Span(NamedTuple):
    """A tile along one axis. `core` and `read` count in the image, the others within `read`."""

    core: slice
    read: slice
    fitted: slice
    kept: slice


class Tile(NamedTuple):
    """The block `read` is solved with the data in `fitted`, and its `kept` part becomes `core`."""

    number: int
    core: Region
    read: Region
    fitted: Region
    kept: Region


@dataclass(frozen=True)
class TileGrid:
    """Tiles whose cores cover an image without overlap.

    Each is read with a `halo`. For edges that are not open, a masked `rim` lies past the halo: the
    solver wraps or mirrors a block at all its sides, and the rim makes the cut ones act as open.
    With `wraps`, what is read goes on past the image's edge, from the opposite side.
    """

    shape: Shape
    core: Shape
    halo: Shape
    rim: Shape
    wraps: bool = False

    @classmethod
    def whole(cls, shape: Shape) -> Self:
        return cls(shape, shape, (0,) * len(shape), (0,) * len(shape))

    @property
    def counts(self) -> Shape:
        return tuple(-(-length // core) for length, core in zip(self.shape, self.core, strict=True))

    @property
    def largest_block(self) -> Shape:
        """No tile reads more than this along any axis."""
        lengths = []
        for axis, count in enumerate(self.counts):
            cut_sides = 2 if self.wraps and count > 1 else min(count - 1, 2)
            length = self.core[axis] + cut_sides * (self.halo[axis] + self.rim[axis])
            lengths.append(length if self.wraps else min(length, self.shape[axis]))
        return tuple(lengths)

    def __len__(self) -> int:
        return prod(self.counts)

    def __iter__(self) -> Iterator[Tile]:
        return map(self.tile, np.ndindex(self.counts))

    def tile(self, index: Shape) -> Tile:
        spans = [self.span(axis, place) for axis, place in enumerate(index)]
        return Tile(int(np.ravel_multi_index(index, self.counts)), *zip(*spans, strict=True))

    def span(self, axis: int, place: int) -> Span:
        length, core = self.shape[axis], self.core[axis]
        start, stop = place * core, min((place + 1) * core, length)

        def widened(by: int) -> tuple[int, int]:
            if self.wraps and core < length:
                return start - by, stop + by
            return max(start - by, 0), min(stop + by, length)

        low, high = widened(self.halo[axis])
        first, last = widened(self.halo[axis] + self.rim[axis])
        return Span(
            core=slice(start, stop),
            read=slice(first, last),
            fitted=slice(low - first, high - first),
            kept=slice(start - first, stop - first),
        )

    def name(self, tile: Tile) -> str:
        """Words such as "tile 3 of 8 [0:256, 512:768]"; none for a whole image."""
        place = ", ".join(f"{part.start}:{part.stop}" for part in tile.core)
        return f"tile {tile.number + 1} of {len(self)} [{place}]" if len(self) > 1 else ""


def unwrapped(part: slice, length: int) -> list[slice]:
    """The runs within an axis that make up a range which may go past its ends."""
    turns = range(part.start // length * length, part.stop, length)
    return [slice(max(part.start - turn, 0), min(part.stop - turn, length)) for turn in turns]


def shape_in_words(shape: Shape) -> str:
    return " × ".join(map(str, shape))
