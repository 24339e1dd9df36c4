import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv import RestorationWarning, psf, restore, simulate
from benchmarks.widefield.doubts import doubts

SCENE = 3 + 300 * simulate.specimen(96, seed=2) / simulate.specimen(96, seed=2).max()


def seen(scene, sigma):
    return np.random.default_rng(0).poisson(ndimage.gaussian_filter(scene, sigma))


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


def star(y, x, fwhm=3.0, side=64):
    """A Moffat of β = 3 and flux 1, anywhere within a pixel."""
    fine = (np.arange(side)[:, None] + [-1 / 3, 0, 1 / 3]).ravel()
    light = (1 + 1.04 * ((fine[:, None] - y) ** 2 + (fine - x) ** 2) / fwhm**2) ** -3
    return light.reshape(side, 3, side, 3).sum((1, 3)) / light.sum()


@pytest.mark.parametrize("photons", [1e6, 1e8])
def test_a_bright_star_between_pixels_casts_doubt_only_on_a_wrong_psf(photons):
    image = np.random.default_rng(0).poisson(100 + photons * star(30.4, 27.3))
    assert not doubts(image, star(20, 20, side=41))
    assert doubts(image, star(20, 20, fwhm=9, side=41))


def test_a_psf_that_is_slow_to_fit_a_saturated_star_is_not_doubted():
    light = ndimage.gaussian_filter(SCENE[:64, :64], 1.3) + 1e8 * star(30, 20)
    image = np.minimum(np.random.default_rng(0).poisson(light), 4095)
    assert not doubts(image, star(20, 20, side=41))


def test_a_sharp_label_in_one_corner_is_no_fault_of_the_psf():
    image = seen(np.tile(SCENE[:64], (1, 2)), 1.5)
    image[8:30, 8:40] = np.random.default_rng(1).poisson(600, (22, 32))
    assert not doubts(image, psf.gaussian(1.5))
