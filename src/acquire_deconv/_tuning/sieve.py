"""A sieve keeps a model from detail finer than a pixel's neighbours can share.

The image is a softened copy of the unknowns, so a sparse or blocky solution comes out as round
spots and clean ramps. The softening is folded into the PSF, so it needs no pass of its own.
"""

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._types import Array, Shape
from acquire_deconv.model._convolution import Convolution
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._problem import fixed_flux

_TAPS = 0.17, 0.66, 0.17


def roomy_blur(
    psf: Array, shape: Shape, boundary: str, center: Shape, dtype: DTypeLike
) -> Convolution:
    """The blur, with a rim of zeros round its PSF for the sieve to spread into."""
    rims = [int(length > 1) for length in shape]
    center = tuple(index + rim for index, rim in zip(center, rims, strict=True))
    return Convolution(np.pad(psf, [(rim, rim) for rim in rims]), shape, boundary, center, dtype)


def with_sieve(objective: Objective) -> Objective:
    """The same data, as a problem in the unknowns behind the sieve. Its blur must be roomy."""
    blur = blur_of(objective)
    psf = _softened(blur.psf, blur.data_shape, "constant")
    operator = Convolution(psf, blur.data_shape, blur.boundary, blur.center, blur.dtype)
    sieved = Objective(operator, objective.likelihood, objective.penalty)
    sieved.brightness = objective.brightness
    if objective.feasible.flux is not None:
        sieved.feasible = fixed_flux(sieved)
    return sieved


def through_sieve(unknowns: Array, objective: Objective) -> Array:
    """The image that the unknowns stand for."""
    blur = blur_of(objective)
    return _softened(
        unknowns, blur.data_shape, "wrap" if blur.boundary == "periodic" else "reflect"
    )


def blur_of(objective: Objective) -> Convolution:
    """The automatic choice knows no other operator."""
    assert isinstance(objective.operator, Convolution)
    return objective.operator


def _softened(values: Array, data_shape: Shape, mode: str) -> Array:
    from scipy.ndimage import correlate1d

    for axis, length in enumerate(data_shape):
        if length > 1:
            values = correlate1d(values, _TAPS, axis, mode=mode)
    return values
