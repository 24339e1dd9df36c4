import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv import InputError
from acquire_deconv.simulate import mssim, observe, phantom, relative_error, specimen


def test_phantom_has_the_sum_of_matlabs():
    assert phantom().sum() == pytest.approx(8044)
    assert phantom().min() == 0


def test_phantom_equals_the_authors(data):
    np.testing.assert_allclose(phantom(), np.load(data / "paper" / "phantom.npy"), atol=1e-15)


@pytest.mark.parametrize("size", [16, 101])
def test_specimen_is_positive_and_seeded(size):
    cell = specimen(size, seed=3)
    assert cell.shape == (size, size)
    assert cell.min() > 0
    assert cell.max() == 1
    np.testing.assert_array_equal(cell, specimen(size, seed=3))
    assert relative_error(specimen(size, seed=4), cell) > 0.1


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("reflect", "reflect")])
@pytest.mark.parametrize("psf_shape", [(3,), (4, 5), (2, 3, 4)])
def test_blur_is_a_convolution_about_the_middle_index(boundary, mode, psf_shape):
    random = np.random.default_rng(0)
    scene, psf = random.random((9, 8, 7)[: len(psf_shape)]), random.random(psf_shape)
    seen = observe(scene, psf, photons=1e14, boundary=boundary)
    direct = ndimage.convolve(scene, psf / psf.sum(), mode=mode)
    np.testing.assert_allclose(seen.image / seen.scale, direct, rtol=1e-4)
    np.testing.assert_allclose(seen.truth, seen.scale * scene)


def test_an_open_frame_lines_up_with_its_truth():
    psf = np.zeros((4, 5))
    psf[2, 2] = 1
    seen = observe(phantom(32) + 1, psf, photons=1e14, boundary="open")
    assert seen.image.shape == (29, 28)
    np.testing.assert_allclose(seen.image, seen.truth, rtol=1e-4)


def test_snr_sets_the_photon_count():
    assert observe(phantom(32), np.ones((3, 3)), snr=35).truth.sum() == pytest.approx(1e7)
    signal = observe(phantom(32), np.ones((3, 3)), snr=20, background=50).truth.sum()
    assert 10 * np.log10(signal / np.sqrt(signal + 50 * 32**2)) == pytest.approx(20)


def test_noise_is_poisson_and_seeded():
    def draw(seed):
        return observe(np.full((200, 200), 7), np.ones((3, 3)), background=2, seed=seed).image

    assert (draw(1).mean(), draw(1).var()) == pytest.approx((9, 9), rel=0.03)
    assert (draw(1) == draw(1)).all()
    assert (draw(1) != draw(2)).any()


def test_scores_do_not_wrap_round_in_integers():
    truth = np.full((12, 12), 200, np.uint8)
    assert relative_error(truth - 20, truth) == pytest.approx(0.1)
    assert mssim(truth - 20, truth) == pytest.approx((2 * 180 * 200 + 4) / (180**2 + 200**2 + 4))


@pytest.mark.parametrize(
    ("name", "error", "similarity"),
    [("cameraman_motion", 0.0813, 0.809), ("phantom_gauss", 0.1287, 0.985)],
)
def test_scores_of_the_authors_results_are_the_published_ones(data, name, error, similarity):
    truth = np.load(data / "paper" / f"authors_{name}_snr40.npz")["obj"]
    result = np.load(data / "paper" / f"authors_result_{name}.npz")
    image = result["x"] * result["scale"]
    assert relative_error(image, truth) == pytest.approx(error, abs=1e-4)
    assert mssim(image, truth) == pytest.approx(similarity, abs=5e-4)


ONES = np.ones((4, 4))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: observe(ONES, ONES, snr=30, photons=10), "not both"),
        (lambda: observe(ONES, ONES, photons=-1), "photons"),
        (lambda: observe(ONES, ONES, photons=1e30), "cannot be simulated"),
        (lambda: observe(ONES, ONES, background=-1), "background"),
        (lambda: observe(ONES, ONES, boundary="zero"), "boundary"),
        (lambda: observe(ONES, np.ones((5, 5)), boundary="open"), "as large as"),
        (lambda: observe(ONES, ONES[0]), "dimensions"),
        (lambda: observe(ONES - 2 * np.eye(4), ONES), "negative"),
        (lambda: observe(ONES, ONES * np.nan), "psf"),
        (lambda: phantom(0), "size"),
        (lambda: relative_error(ONES, ONES[0]), "shape"),
        (lambda: relative_error(ONES, 0 * ONES), "truth"),
        (lambda: mssim(ONES, ONES), "11 pixels"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
