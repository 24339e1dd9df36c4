"""How much memory a restoration needs."""

from math import prod

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._kernels.butterflies import fast_length
from acquire_deconv._kernels.fourier import spectrum_shape
from acquire_deconv._types import Shape

_FIXED_BYTES = 40 << 20  # the sample that the plan and the stopping rule keep


def estimate_bytes(
    shape: Shape,
    psf_shape: Shape,
    dtype: DTypeLike = np.float32,
    regularizer: str = "auto",
    boundary: str = "open",
    method: str = "auto",
) -> int:
    """An upper estimate of what restoring one block allocates, the block itself included."""
    padded = tuple(n + k - 1 for n, k in zip(shape, psf_shape, strict=True))
    period = (1,) * (3 - len(shape)) + tuple(fast_length(length) for length in padded)
    slopes, bends = len(shape), len(shape) * (len(shape) + 1) // 2
    fields = 1 + slopes if regularizer == "tgv" else 1
    duals = {
        "tv": slopes + 1,
        "roughness": slopes + 3,
        "hessian": bends + 1,
        "tgv": slopes + bends + 4,
        "auto": bends + 8,  # a blend also keeps its sum, its pilots and its maps of weights
    }
    images = 3 * fields + 3 + duals[regularizer]
    if method != "auto":
        images += 8 * fields + 2 * slopes
    unknowns = prod(padded if boundary == "open" else shape)
    extension = 0 if boundary == "open" else 2 * prod(padded)
    floats = images * unknowns + 8 * prod(shape) + 2 * prod(spectrum_shape(period)) + extension
    return floats * np.dtype(dtype).itemsize + _FIXED_BYTES
