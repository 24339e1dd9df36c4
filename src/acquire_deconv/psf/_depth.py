"""A PSF for each depth of a specimen whose refractive index is not the immersion medium's."""

from dataclasses import replace

import numpy as np

from acquire_deconv._field.basis import few_basis_psfs
from acquire_deconv._field.field import Field
from acquire_deconv._types import Shape
from acquire_deconv.psf._grid import Array
from acquire_deconv.psf._instruments import Instrument

_DEPTHS = 9  # at which the model is computed
# Each basis PSF costs a convolution. In benchmarks/widefield a fourth gains under 1% in error.
_TOLERANCE, _MOST_BASIS_PSFS = 0.05, 3


def is_mismatched(instrument: Instrument) -> bool:
    """Whether the PSF changes along Z."""
    return (
        len(instrument.voxel) == 3 and instrument.emission.sample != instrument.emission.immersion
    )


def at_depth(instrument: Instrument, depth: float) -> Instrument:
    """The same instrument, for a source so many µm beyond the coverslip."""
    return type(instrument)(replace(instrument.microscope, depth=depth), instrument.voxel)


def depths_of(instrument: Instrument, planes: int) -> Array:
    """The depth that each plane has in focus; negative before the coverslip.

    The focus does not move as far as the stage: under oil, some 0.8 times as far in water.
    """
    step, middle = instrument.voxel[0], instrument.microscope.depth
    typical = middle or planes * step / 2
    unaberrated = replace(instrument.microscope, spherical=0.0, depth=typical)
    stage = type(instrument)(unaberrated, instrument.voxel).focusing
    depths: Array = np.arange(planes) * step * typical / stage.best_focus()
    return depths + (middle - depths.mean() if middle else 0.0)


def psf_by_depth(instrument: Instrument, depths: Array, sizes: Shape) -> Array | Field:
    """For planes at these rising depths; a single PSF where that is near enough to them all."""
    # The PSF changes fastest near the coverslip.
    first, last = np.sqrt(np.maximum(depths[[0, -1]], 0))
    chosen = np.unique(np.linspace(first, last, _DEPTHS) ** 2)
    rings = instrument.radii(sizes)
    rings[0] = rings[1] / 8  # the light on the axis stands for a disc of half a step
    light = np.array([at_depth(instrument, depth).profiles(sizes) * rings for depth in chosen])
    rows = light.reshape(len(light), -1)
    rows /= rows.sum(axis=1, keepdims=True)
    rows, weights = few_basis_psfs(rows, _TOLERANCE, _MOST_BASIS_PSFS)
    basis = instrument.rendered(rows.reshape(-1, *light.shape[1:]) / rings, sizes)
    if len(basis) == 1:
        return np.asarray(basis[0])
    # The box cuts each a little differently, which can take a mixture just below zero.
    lack = np.zeros(sizes)
    for mixture in weights.T:
        np.minimum(lack, np.tensordot(mixture, basis, 1), out=lack)
    basis -= lack
    basis /= 1 - lack.sum()
    planes = np.interp(chosen, depths, np.arange(len(depths)))
    return Field._of(basis, weights[..., None, None], (planes, np.zeros(1), np.zeros(1)))
