import warnings

import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv import RestorationWarning, psf, restore, simulate

SCENE = 3 + 300 * simulate.specimen(96, seed=2) / simulate.specimen(96, seed=2).max()


def seen(scene, sigma):
    return np.random.default_rng(0).poisson(ndimage.gaussian_filter(scene, sigma))


def doubts(image, kernel):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RestorationWarning)
        result = restore(image, kernel, max_iter=1, threads=1)
    return [text for text in result.warnings if "too wide" in text]


def test_a_fwhm_given_as_sigma_is_named():
    with pytest.warns(RestorationWarning, match=r"too wide: one 2(\.8)? times.*FWHM given as σ"):
        restore(seen(SCENE, 1.5), psf.gaussian(1.5 * 2.355), max_iter=1, threads=1)


def test_axes_in_the_wrong_order_are_named():
    points = 2 + 3e4 * (np.random.default_rng(1).random((16, 32, 32)) < 0.003)
    [doubt] = doubts(seen(points, (2.5, 1, 1)), psf.gaussian((1, 1, 2.5)))
    assert "X, Y, Z" in doubt


@pytest.mark.parametrize("sigma", [1.5, 0.8])
def test_a_psf_that_is_right_or_narrow_is_not_doubted(sigma):
    assert not doubts(seen(SCENE * 30, 1.5), psf.gaussian(sigma))


def test_a_sharp_label_in_one_corner_is_no_fault_of_the_psf():
    image = seen(np.tile(SCENE[:64], (1, 2)), 1.5)
    image[8:30, 8:40] = np.random.default_rng(1).poisson(600, (22, 32))
    assert not doubts(image, psf.gaussian(1.5))
