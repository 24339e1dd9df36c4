"""What a run reads: channels, each of one or more frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from acquire_deconv._detector.calibration import PixelMaps
from acquire_deconv._detector.survey import in_memory
from acquire_deconv._forward.psf import Psf
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv._forward.wide import economical
from acquire_deconv._pipeline.grid import unwrapped
from acquire_deconv._pipeline.section import is_in_file
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._types import Array, Region, Shape, Sliceable


@dataclass(frozen=True, eq=False)
class Frame:
    """The pixels that one PSF mixes, and their maps, wherever they live. Errors use the label."""

    image: Any
    maps: PixelMaps
    label: str = ""

    def portable(self) -> Self:
        """For another machine: what lives in this process is cut down to this frame's share."""
        return self._changed(lambda array: array if is_in_file(array) else array[...])

    def part(self, region: Region, cut_now: bool) -> Self:
        """A region that may wrap round the edges. Nothing is read until it is `loaded`.

        But with ``cut_now``, what lives in this process is cut out at once, so that a task that is
        sent away carries no more than its own share.
        """

        def excerpt(array: Sliceable) -> Any:
            unread = _Excerpt(array, region)
            return unread.read() if cut_now and not is_in_file(array) else unread

        return self._changed(excerpt)

    def loaded(self) -> Self:
        return self._changed(lambda array: array.read() if isinstance(array, _Excerpt) else array)

    def _changed(self, change: Callable[[Any], Any]) -> Self:
        maps = self.maps.changed(lambda _, array: change(array))
        return replace(self, image=change(self.image), maps=maps)


@dataclass(frozen=True, eq=False)
class Channel:
    """Frames that share a PSF and one choice, so that they stay comparable.

    The choice is made on the frame ``sample``, or by default on one that has something in it.
    """

    psf: Psf
    settings: Settings
    frames: Sequence[Frame]
    sample: int | None = None

    @classmethod
    def of(cls, psf: Any, settings: Settings, frames: Sequence[Frame]) -> Self:
        """With a PSF as the user gave it."""
        shape = tuple(frames[0].image.shape)
        prepared = prepare_psf(
            psf,
            len(shape),
            settings.psf_center,
            period=shape if settings.boundary == "periodic" else None,
            rules=settings.psf_rules,
            recenters=settings._is_automatic,
        )
        if settings.boundary == "open" and settings.psf_rules > 1:
            prepared = economical(prepared, shape)
        return cls(prepared, settings, frames)

    @property
    def shape(self) -> Shape:
        return tuple(self.frames[0].image.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """As the pixels are stored."""
        stored: np.dtype[Any] = self.frames[0].image.dtype
        return stored


Source: TypeAlias = Sequence[Channel]


@dataclass(frozen=True, eq=False)
class _Excerpt:
    """A region of the image in an array that broadcasts against it."""

    array: Sliceable
    region: Region

    def read(self, done: Region = ()) -> Array:
        shape, axis = self.array.shape, len(done)
        if axis == len(shape):
            values: Array = np.asanyarray(in_memory(self.array[done]))
            return values
        length, part = shape[axis], self.region[axis - len(shape)]
        runs = [slice(0, 1)] if length == 1 else unwrapped(part, length)
        parts = [self.read((*done, run)) for run in runs]
        join: Any = np.ma.concatenate if any(map(np.ma.is_masked, parts)) else np.concatenate
        return parts[0] if len(parts) == 1 else np.asanyarray(join(parts, axis))
