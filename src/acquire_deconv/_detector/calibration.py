"""What the user says of the detector and the sky: numbers, and maps with a value for each pixel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from acquire_deconv._errors import InputError
from acquire_deconv._types import Region, Shape, Sliceable
from acquire_deconv.model._checks import real_array

PIXEL_MAPS = ("background", "mask", "offset", "gain", "exposure", "x0")


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The keywords of `restore` of these names. ``arrays`` names those that come as maps."""

    background: float | str = 0.0
    offset: float = 0.0
    gain: float | None = None
    read_noise: float = 0.0
    saturation: float | None = None
    exposure: float = 1.0
    repair: bool = True
    repair_version: int = 2
    arrays: tuple[str, ...] = ()

    @property
    def repairs_as_version_1(self) -> bool:
        """Lone hot pixels and a rare ceiling are masked, and nothing else is looked for."""
        return self.repair and self.repair_version == 1

    @property
    def knows_gain(self) -> bool:
        return self.gain is not None or "gain" in self.arrays


@dataclass(frozen=True, eq=False)
class PixelMaps:
    """The keywords that were given as arrays. Each broadcasts against the image."""

    background: Sliceable | None = None
    mask: Sliceable | None = None
    offset: Sliceable | None = None
    gain: Sliceable | None = None
    exposure: Sliceable | None = None
    x0: Sliceable | None = None

    def given(self) -> dict[str, Sliceable]:
        """The arrays that are present, by keyword."""
        return {name: array for name in PIXEL_MAPS if (array := getattr(self, name)) is not None}

    def check_against(self, shape: Shape) -> None:
        """Refuse arrays that do not fit an image of this shape."""
        for name, array in self.given().items():
            pairs = zip(reversed(array.shape), reversed(shape), strict=False)
            if len(array.shape) > len(shape) or any(own not in (1, n) for own, n in pairs):
                raise InputError(f"{name} has shape {array.shape}, but the image has {shape}")

    def read(self, region: Region) -> Self:
        """The parts that lie in a region of the image, in memory."""

        def part(name: str, array: Sliceable) -> Sliceable:
            places = zip(array.shape, region[len(region) - len(array.shape) :], strict=True)
            return real_array(name, array[tuple(slice(None) if n == 1 else s for n, s in places)])

        return self.changed(part)

    def changed(self, change: Callable[[str, Sliceable], Sliceable]) -> Self:
        """With ``change(keyword, array)`` in the place of each array."""
        return replace(self, **{name: change(name, array) for name, array in self.given().items()})
