"""What a report is about, and how parts of it are read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from acquire_deconv._detector.calibration import PixelMaps
from acquire_deconv._detector.levels import Levels
from acquire_deconv._detector.readout import Readout
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._forward.psf import Psf
from acquire_deconv._pipeline.plan import Plan
from acquire_deconv._pipeline.result import Result
from acquire_deconv._types import Array, Region, Shape, Sliceable


@dataclass(frozen=True, eq=False)
class Subject:
    """One channel of a run: what went in, what came out, and what to call it."""

    result: Result
    image: Sliceable
    psf: Psf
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

    @property
    def plan(self) -> Plan:
        return self.result._plan or Plan(self.result.settings)

    @cached_property
    def model(self) -> ForwardModel:
        """As the run had it, but in double precision."""
        model = self.plan.forward_model(self.psf, self.image.dtype)
        return replace(model, dtype=np.dtype(np.float64))

    @property
    def levels(self) -> Levels:
        return self.plan.levels

    @property
    def validation(self) -> dict[str, tuple[list[float], list[float]]]:
        return self.plan.validation

    def observed(self, region: Region) -> Readout:
        """The data in a region, with the levels that the run found."""
        seen = self.model.read_out(self.image, self.maps, region)
        background = seen.background + self.levels.background
        exposure = seen.exposure / self.levels.exposure_unit
        return replace(seen, background=background, exposure=exposure)

    def restored(self, region: Region) -> Array:
        return np.asarray(self.result.image[region], np.float64)


def in_result_units(seen: Readout) -> Array:
    """The data less the background and over the exposure; NaN at bad pixels."""
    light = np.full(seen.values.shape, np.nan)
    np.divide(seen.values - seen.background, seen.exposure, out=light, where=seen.good())
    return light
