"""The estimate by which an image is tiled, against what a run allocates."""

import tracemalloc

import numpy as np
import pytest

from acquire_deconv import restore
from acquire_deconv._restore.memory import estimate_bytes

PSF = np.random.default_rng(0).random((5, 9, 9)) ** 8


def peak_and_estimate(shape, **model):
    image = np.random.default_rng(0).poisson(50, shape).astype(np.float32)
    tracemalloc.start()
    try:
        restore(image, PSF, weight=0.02, max_iter=1, psf_center=(2, 4, 4), threads=1, **model)
        peak = tracemalloc.get_traced_memory()[1] + image.nbytes
    finally:
        tracemalloc.stop()
    return np.array([peak, estimate_bytes(shape, PSF.shape, **model)])


@pytest.mark.parametrize(
    "model",
    [
        *({"regularizer": name} for name in ("tv", "hessian", "tgv", "roughness")),
        {"regularizer": "tv", "boundary": "reflect"},
        {"regularizer": "tv", "method": "acquire"},
    ],
    ids=str,
)
def test_the_estimate_grows_at_least_as_fast_as_the_peak_and_not_much_faster(model):
    peak_and_estimate((6, 12, 12), **model)  # compiling allocates too
    small, large = (peak_and_estimate((planes, 56, 56), **model) for planes in (12, 36))
    peak, estimate = large - small
    assert peak <= estimate <= 1.5 * peak
