import numpy as np
import pytest
from scipy.special import erf

from acquire_deconv import InputError
from acquire_deconv.psf import fwhm, gaussian, resample


def binned_gaussian(sigma, size):
    return np.diff(erf((np.arange(size + 1) - size // 2 - 0.5) / sigma / np.sqrt(2))) / 2


@pytest.mark.parametrize("size", [24, 25])
@pytest.mark.parametrize("ratio", [0.3, 0.9, 1.0, 1.7, 4.0])
def test_resampling_gives_what_the_other_detector_would_see(size, ratio):
    line = binned_gaussian(2, size)
    result = resample(np.outer(line, line), 0.1, (0.1, 0.1 * ratio))
    exact = np.outer(line, binned_gaussian(2 / ratio, result.shape[1]))
    np.testing.assert_allclose(result, exact, atol=3e-3 * exact.max())


def test_a_single_pixel_stays_centred_and_nonnegative():
    result = resample(np.pad([[1.0]], 2), 1, 0.4)
    assert result.min() >= 0
    np.testing.assert_allclose(result, np.flip(result), atol=1e-12)


def test_fwhm_of_a_gaussian_and_of_a_flat_axis():
    assert fwhm(gaussian((3, 1.5))) == pytest.approx((3 * 2.3548, 1.5 * 2.3548), rel=2e-3)
    assert np.isnan(fwhm(np.tile(gaussian([2]), (3, 1)))[0])


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="NaN"):
        resample(np.full((3, 3), np.nan), 1, 2)
    with pytest.raises(InputError, match="to_spacing"):
        resample(np.ones((3, 3)), 1, (1, 2, 3))
