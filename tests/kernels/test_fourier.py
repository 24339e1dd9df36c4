"""The compiled FFT convolution against NumPy's FFT."""

import numpy as np
import pytest

from acquire_deconv._kernels.butterflies import fast_length
from acquire_deconv._kernels.fourier import CircularFilter

# Every radix alone and mixed, along every axis; and rows that do not fill a vector.
LENGTHS = (1, 2, 3, 4, 5, 8, 9, 25, 30, 32, 45, 64, 100, 360)
PERIODS = [
    *(tuple(np.roll((2, 3, length), axis).tolist()) for length in LENGTHS for axis in range(3)),
    (1, 1, 1),
    (6, 36, 50),
]


def filtered(taps, volume, adjoint):
    transfer, axes = np.fft.fftn(taps), (0, 1, 2)
    spectrum = np.fft.fftn(volume, taps.shape, axes)
    return np.fft.ifftn(spectrum * (transfer.conj() if adjoint else transfer)).real


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 2e-6), (np.float64, 1e-14)])
@pytest.mark.parametrize("adjoint", [False, True])
def test_it_pads_filters_and_crops(dtype, error, adjoint):
    random = np.random.default_rng(0)
    for period in PERIODS:
        taps = random.random(period)
        circular = CircularFilter((taps / taps.sum()).astype(dtype))
        drawn = [tuple(random.integers(1, np.add(period, 1))) for _ in range(2)]
        for source_shape, target_shape in ((period, period), drawn, drawn[::-1]):
            source, target = random.random(source_shape), np.full(target_shape, np.nan, dtype)
            circular.apply(source.astype(dtype), target, adjoint=adjoint)
            expected = filtered(taps / taps.sum(), source, adjoint)
            cropped = expected[tuple(slice(n) for n in target_shape)]
            np.testing.assert_allclose(target, cropped, rtol=0, atol=error, err_msg=str(period))


def test_nothing_is_written_past_the_target():
    memory = np.full(3 * 5 * 7 + 64, -1.0)
    target = memory[32:-32].reshape(3, 5, 7)
    CircularFilter(np.ones((4, 6, 8))).apply(np.ones((3, 5, 7)), target, adjoint=False)
    np.testing.assert_allclose(target, 3 * 5 * 7)
    assert np.all(memory[:32] == -1)
    assert np.all(memory[-32:] == -1)


def test_a_nan_does_not_linger_in_the_working_memory():
    circular, target = CircularFilter(np.ones((2, 40, 20))), np.empty((2, 35, 18))
    circular.apply(np.full((2, 40, 20), np.nan), target, adjoint=False)
    assert np.isnan(target).all()
    circular.apply(np.ones((1, 3, 3)), target, adjoint=False)
    np.testing.assert_allclose(target, 9)


def test_fast_lengths_are_the_next_products_of_two_three_and_five():
    smooth = sorted(2**a * 3**b * 5**c for a in range(11) for b in range(7) for c in range(5))
    for least in range(1, 1000):
        assert fast_length(least) == next(n for n in smooth if n >= least)
