"""What a report is about, and how parts of it are read."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from acquire_deconv._restore.levels import Levels
from acquire_deconv._restore.observation import Observation, observe
from acquire_deconv._restore.psf_input import Psf, prepare_psf
from acquire_deconv._restore.request import PixelMaps, Region, Sliceable
from acquire_deconv._restore.result import Result
from acquire_deconv._types import Array, Shape


@dataclass(frozen=True, eq=False)
class Subject:
    """One channel of a run: what went in, what came out, and what to call it."""

    result: Result
    image: Sliceable
    given_psf: Any
    maps: PixelMaps
    name: str = ""
    psf_name: str = ""
    unit: str | None = None

    @property
    def shape(self) -> Shape:
        return tuple(self.image.shape)

    @property
    def in_memory(self) -> bool:
        """Whether every pixel can be visited without reading or computing anything."""
        arrays = (self.image, self.result.image, *self.maps.given().values())
        return all(isinstance(a, np.ndarray) and not isinstance(a, np.memmap) for a in arrays)

    @cached_property
    def psf(self) -> Psf:
        """The PSF as the run used it."""
        return prepare_psf(self.given_psf, len(self.shape), self.result.settings.psf_center)

    @property
    def levels(self) -> Levels:
        return Levels() if self.result._plan is None else self.result._plan.levels

    @property
    def validation(self) -> dict[str, tuple[list[float], list[float]]]:
        return {} if self.result._plan is None else self.result._plan.validation

    def observed(self, region: Region) -> Observation:
        """The data in a region, with the levels that the run found."""
        settings = self.result.settings
        if settings.saturation is None:
            settings = replace(settings, saturation=self.levels.saturation)
        block = self.image[region]
        stored = block.compute() if hasattr(block, "compute") else block
        seen, _ = observe(stored, settings, self.maps.read(region), np.dtype(np.float64))
        background = seen.background + self.levels.background
        exposure = seen.exposure / self.levels.exposure_unit
        return replace(seen, background=background, exposure=exposure)

    def restored(self, region: Region) -> Array:
        return np.asarray(self.result.image[region], np.float64)


def in_result_units(seen: Observation) -> Array:
    """The data less the background and over the exposure; NaN at bad pixels."""
    light = np.full(seen.values.shape, np.nan)
    np.divide(seen.values - seen.background, seen.exposure, out=light, where=seen.good())
    return light
