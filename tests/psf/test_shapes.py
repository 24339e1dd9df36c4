import numpy as np
import pytest
from scipy.integrate import dblquad
from scipy.special import j1

from acquire_deconv import InputError, psf

MODELS = {
    "gaussian": lambda: psf.gaussian(1.3),
    "gaussian 3-D, even": lambda: psf.gaussian((2, 1, 1), shape=(8, 9, 10)),
    "gaussian 1-D": lambda: psf.gaussian([2]),
    "moffat": lambda: psf.moffat(3, 4.7),
    "moffat, even": lambda: psf.moffat(3, shape=(16, 13)),
    "airy": lambda: psf.airy(0.8, 0.3),
    "tiny disk": lambda: psf.disk(0.3),
    "no motion": lambda: psf.motion(1, 30),
}


@pytest.mark.parametrize("name", MODELS)
def test_models_are_centred_nonnegative_and_sum_to_one(name):
    kernel = MODELS[name]()
    assert kernel.sum() == pytest.approx(1)
    assert kernel.min() >= 0
    assert np.unravel_index(kernel.argmax(), kernel.shape) == tuple(n // 2 for n in kernel.shape)


def test_gaussian_peak_is_one_over_two_pi_sigma_squared():
    assert psf.gaussian(2, shape=(256, 256))[128, 128] == pytest.approx(1 / (8 * np.pi), rel=1e-12)


def test_kernels_equal_those_of_the_paper(data):
    paper = data / "paper"
    authors = np.load(paper / "authors_phantom_gauss_snr40.npz")["psf"]
    np.testing.assert_allclose(psf.gaussian(2, shape=(256, 256)), authors, atol=1e-15)
    np.testing.assert_allclose(psf.motion(11, 45), np.load(paper / "psf_motion_11_45.npy"))
    np.testing.assert_allclose(psf.disk(4), np.load(paper / "psf_disk_4.npy"), atol=1e-10)


def test_motion_along_an_axis_is_a_box():
    np.testing.assert_allclose(psf.motion(9), np.full((1, 9), 1 / 9))
    np.testing.assert_allclose(psf.motion(4, 90), np.array([[0.5, 1, 1, 1, 0.5]]).T / 4)


def test_motion_at_45_degrees_rises_to_the_right():
    kernel = psf.motion(11, 45)
    assert kernel[0, -1] > 0 == kernel[0, 0]


@pytest.mark.parametrize("radius", [0.7, 2.5, 3.3, 4])
def test_disk_weights_are_pixel_areas(radius):
    kernel = psf.disk(radius)
    size = len(kernel)
    fine = (np.arange(size * 200) + 0.5) / 200 - size / 2
    area = (np.hypot(fine[:, None], fine) < radius).reshape(size, 200, size, 200).mean(axis=(1, 3))
    np.testing.assert_allclose(kernel * np.pi * radius**2, area, atol=1e-3)


def obstructed_airy(r):
    v = max(r * 2 * 1.6163399 / 1.5, 1e-9)  # (2 J1(v) / v)² is 1/2 at v = 1.6163399
    return (j1(v) / v - 0.3**2 * j1(0.3 * v) / (0.3 * v)) ** 2


@pytest.mark.parametrize(
    ("make", "profile"),
    [
        (lambda: psf.moffat(1.5, 3), lambda r: (1 + (2 ** (1 / 3) - 1) * (r / 0.75) ** 2) ** -3),
        (lambda: psf.airy(1.5, 0.3), obstructed_airy),
    ],
)
def test_pixels_hold_the_integral_of_the_closed_form(make, profile):
    kernel = make()
    centre = len(kernel) // 2
    exact = np.array(
        [
            dblquad(lambda y, x: profile(np.hypot(x, y)), i - 0.5, i + 0.5, -0.5, 0.5)[0]
            for i in range(4)
        ]
    )
    row = kernel[centre, centre : centre + 4]
    np.testing.assert_allclose(row / row[0], exact / exact[0], atol=2e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: psf.gaussian(0), "sigma"),
        (lambda: psf.gaussian(np.nan), "sigma"),
        (lambda: psf.gaussian((1, 2), shape=(3, 3, 3)), "2 values for 3 axes"),
        (lambda: psf.gaussian(1, shape=(0, 3)), "shape"),
        (lambda: psf.gaussian(1e9), "too large"),
        (lambda: psf.moffat(3, 1), "beta"),
        (lambda: psf.airy(3, 1), "obscuration"),
        (lambda: psf.motion(0.5), "length"),
        (lambda: psf.motion(5, np.inf), "angle"),
        (lambda: psf.disk(-1), "radius"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
