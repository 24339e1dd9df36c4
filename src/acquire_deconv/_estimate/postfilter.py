"""A post-filter keeps a model from detail finer than a pixel's neighbours can share.

The image is a softened copy of the unknowns (the method of sieves), so a sparse or blocky solution
comes out as round spots and clean ramps. The filter is folded into the PSF, so it needs no pass of
its own.
"""

from typing import Any, cast

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._kernels.filters import three_taps
from acquire_deconv._types import Array, Shape
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._problem import fixed_flux


def with_postfilter(objective: Objective) -> Objective:
    """The same data, as a problem in the unknowns behind the filter. The PSF must be padded."""
    blur = blur_of(objective)
    operator = blur._with_psf(lambda psf: _softened(psf, blur.data_shape, "constant"))
    filtered = Objective(operator, objective.likelihood, objective.penalty)
    filtered.brightness = objective.brightness
    if objective.feasible.flux is not None:
        filtered.feasible = fixed_flux(filtered)
    return filtered


def postfiltered(unknowns: Array, objective: Objective) -> Array:
    """The image that the unknowns stand for."""
    blur = blur_of(objective)
    return _softened(
        unknowns, blur.data_shape, "wrap" if blur.boundary == "periodic" else "symmetric"
    )


def blur_of(objective: Objective) -> Blur:
    """A forward model makes no other operator."""
    return cast(Blur, objective.operator)


def _softened(values: Array, data_shape: Shape, mode: Any) -> Array:
    """Past the edges lies what NumPy's padding of this ``mode`` gives."""
    rims = [int(length > 1 and mode != "symmetric") for length in data_shape]
    values = np.pad(values, [(rim, rim) for rim in rims], mode) if any(rims) else values
    for axis in np.flatnonzero(np.greater(data_shape, 1)).tolist():
        values = three_taps(values, axis, _tuned.POSTFILTER)
    return values[tuple(slice(rim, -rim or None) for rim in rims)]
