"""The forward model: blur, exposure, background, mask and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Self

import numpy as np

from acquire_deconv._detector.calibration import Calibration, PixelMaps
from acquire_deconv._detector.levels import Levels
from acquire_deconv._detector.readout import Defects, Readout, observe
from acquire_deconv._detector.repairs import repaired
from acquire_deconv._detector.survey import read_out, survey
from acquire_deconv._forward.counts import Counts, counts_of
from acquire_deconv._forward.halo import halo_for
from acquire_deconv._forward.psf import Psf
from acquire_deconv._kernels.butterflies import fast_length
from acquire_deconv._kernels.fourier import spectrum_shape
from acquire_deconv._types import Array, Region, Shape, Sliceable
from acquire_deconv.model._checks import voxel_size
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._problem import grid_of, scaled_likelihood
from acquire_deconv.model._regularizers import build_penalty

_DATA_COPIES = 8  # the block, its counts and weights, and the solver's arrays of that shape
_SAMPLE_BYTES, _SAMPLE_COPIES = 40 << 20, 12  # kept by the survey and the stopping rule


@dataclass(frozen=True, eq=False)
class ForwardModel:
    """How a scene becomes the data of one image. It holds no pixels, and serves any block."""

    psf: Psf
    calibration: Calibration
    boundary: str
    spacing: tuple[float, ...] | None
    dtype: np.dtype[Any]
    levels: Levels = field(default_factory=Levels)

    @property
    def _detector(self) -> Calibration:
        """The calibration, with a ceiling that was measured."""
        ceiling = self.levels.saturation
        return (
            self.calibration if ceiling is None else replace(self.calibration, saturation=ceiling)
        )

    def survey(self, image: Sliceable, maps: PixelMaps) -> list[Readout]:
        """A bounded, even sample of the image, before any repair."""
        return survey(image, maps, self._detector, self.dtype)

    def read_out(self, image: Sliceable, maps: PixelMaps, region: Region) -> Readout:
        """A region of the image."""
        return self._repaired(read_out(image, maps, region, self._detector, self.dtype), Defects())

    def observe(self, block: Array, maps: PixelMaps, origin: Shape, defects: Defects) -> Readout:
        """A block in memory, whose first pixel lies at ``origin`` in the image."""
        seen = observe(block, maps, origin, self._detector, self.dtype, defects)
        seen = self._repaired(seen, defects)
        if seen.saturated is not None:
            defects.count("censored", seen.saturated)
        return seen

    def _repaired(self, seen: Readout, defects: Defects) -> Readout:
        findings = self.levels.findings
        return seen if findings is None else repaired(seen, findings, self.psf.values, defects)

    def counts(self, seen: Readout, defects: Defects, masks_hot_pixels: bool = False) -> Counts:
        """A block's data and its blur, as a likelihood takes them."""
        operator = self.psf.blur(seen.values.shape, seen.origin, self.boundary, self.dtype)
        masks_hot_pixels &= self.calibration.repairs_as_version_1
        return counts_of(seen, operator, self.levels, defects, masks_hot_pixels)

    def data_term(self, counts: Counts) -> Objective:
        """The likelihood alone, in units of the whole image's brightness, so that blocks agree."""
        operator, data = counts.operator, (counts.values, counts.background, counts.exposure)
        likelihood, _ = scaled_likelihood(
            operator, *data, counts.bad, self.levels.brightness, counts.saturated
        )
        penalty = build_penalty("tv", grid_of(operator, self.spacing), 0.0, 0.0)
        objective = Objective(operator, likelihood, penalty)
        objective.brightness = 1.0
        return objective

    def padded(self, shape: Shape) -> Self:
        """With a rim of zeros round the PSF, for a filter that is folded into it."""
        return replace(self, psf=self.psf.padded(tuple(int(length > 1) for length in shape)))

    def halo(self, weights: Sequence[float]) -> Shape:
        """How far past a tile to read, for an estimator that acts like TV with these weights."""
        spacing = voxel_size(self.spacing, self.psf.values.ndim)
        halos = [halo_for(psf, spacing, min(weights), max(weights)) for psf in self.psf.extremes]
        return tuple(np.max(halos, axis=0).tolist())

    def bytes_for(self, block: Shape, images: int) -> int:
        """At most what restoring a block allocates, if the estimator holds so many images."""
        padded = tuple(n + extra for n, extra in zip(block, self.psf.margins, strict=True))
        period = ((padded[0] + block[0] + len(self.psf.values) - 1) // 2, *padded[1:])
        spectrum = spectrum_shape((1,) * (3 - len(block)) + tuple(map(fast_length, period)))
        is_open, pixels = self.boundary == "open", prod(block)
        floats = images * prod(padded) if is_open else images * pixels + 2 * prod(padded)
        floats += (_DATA_COPIES + 2 * len(self.calibration.arrays)) * pixels
        floats += (self.psf.transforms + (self.psf.haze is not None)) * prod(spectrum)
        size = self.dtype.itemsize
        return floats * size + min(_SAMPLE_BYTES, _SAMPLE_COPIES * pixels * size)
