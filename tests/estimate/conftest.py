from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import fftconvolve

from acquire_deconv import psf, restore, simulate


@pytest.fixture(scope="session")
def cell():
    """A small noisy picture on a sky of 3 photons, its truth, and what the default makes of it."""
    blur = psf.gaussian(1.5, shape=(11, 11))
    light = simulate.specimen(150, seed=3)[38:112, 38:112]
    light = 40 * light / light.mean() + 3
    expected = fftconvolve(light, blur, "valid")
    counts = np.random.default_rng(0).poisson(expected).astype(np.float32)
    truth = light[5:-5, 5:-5]
    return SimpleNamespace(
        psf=blur,
        expected=expected,
        counts=counts,
        truth=truth,
        result=restore(counts, blur),
        error=lambda image, where=...: np.linalg.norm((image - truth)[where]),
    )
