import numpy as np
import pytest
import tifffile
from scipy import ndimage

from acquire_deconv import InputError
from acquire_deconv.psf import Microscope, fwhm, gaussian, measure, widefield
from acquire_deconv.simulate import observe, relative_error

SIGMA = (1.8, 1.3)
STARS = [(20.3, 21.6), (24.8, 70.1), (61.5, 45.4), (98.2, 20.9), (95.6, 74.5)]


def field(centres, heights=2000, sigma=SIGMA, shape=(120, 120)):
    grid = np.indices(shape).T
    return sum(
        height * np.exp(-0.5 * (((grid - centre) / sigma) ** 2).sum(axis=-1)).T
        for centre, height in zip(centres, np.broadcast_to(heights, len(centres)), strict=True)
    )


def noisy(light, sky=100):
    return np.random.default_rng(0).poisson(light + sky).astype(float)


def assert_is_the_psf(found, sigma=SIGMA, error=0.03):
    assert relative_error(found.psf, gaussian(sigma, shape=found.psf.shape)) < error
    assert found.fwhm == pytest.approx(2.3548 * np.array(sigma), rel=error)


def test_stars_are_aligned_below_a_pixel_on_a_sloping_sky():
    found = measure(noisy(field(STARS), sky=100 + 2 * np.arange(120)))
    assert_is_the_psf(found)
    np.testing.assert_allclose(sorted(found.positions.tolist()), sorted(STARS), atol=0.06)
    assert found.psf.sum() == pytest.approx(1)
    assert found.psf.min() >= 0


def test_unfit_sources_are_left_out_and_counted():
    light = field(STARS) + field([(60, 100), (65, 104), (1, 48)]) + field([(60, 12)], 50_000)
    image = np.minimum(noisy(light + field([(105, 104)], sigma=3)), 4095)
    image[40, 95] = 4000
    image[20, 22] = np.nan
    found = measure(image)
    assert found.rejected == {
        "saturated": 1,
        "crowded": 2,
        "at the edge": 1,
        "of another width": 1,
        "on bad pixels": 1,
    }
    assert len(found.positions) == 4
    assert_is_the_psf(found)


@pytest.mark.parametrize(
    "change",
    [lambda x: x.astype(">u2"), lambda x: 1e-6 * (x - 100), lambda x: np.ma.masked_less(x, 70)],
)
def test_units_and_types_do_not_matter(change):
    assert_is_the_psf(measure(change(noisy(field(STARS)))))


def test_a_noise_free_image_gives_the_psf():
    assert_is_the_psf(measure(field(STARS)), error=0.01)


# On a sky of 30, the photon noise of three such beads is itself a fifth of the PSF.
@pytest.mark.filterwarnings("ignore:the PSF's wings are lost")
@pytest.mark.parametrize(("sky", "error"), [(0, 0.1), (0.05, 0.1), (30, 0.22)])
def test_faint_beads_leave_no_pedestal(sky, error):
    sigma, centres = (2, 1.5, 1.5), [(14.4, *star) for star in STARS[:3]]
    found = measure(noisy(field(centres, 80, sigma, (30, 90, 90)), sky), shape=(25, 40, 41))
    assert found.psf.shape == (25, 40, 41)
    assert len(found.positions) == 3
    assert found.psf[4:21, 14:27, 14:27].sum() > 0.98
    assert_is_the_psf(found, sigma, error)


def test_aberrated_beads_keep_their_cone_and_its_direction():
    deep = Microscope(na=1.2, wavelength=520, immersion_index=1.515, sample_index=1.35, depth=8)
    truth = widefield(deep, (0.3, 0.1, 0.1), shape=(21, 51, 51))
    scene = np.zeros((25, 110, 110))
    scene[[12, 11, 13], [28, 30, 82], [27, 83, 55]] = 1e6
    found = measure(observe(scene, truth, background=100).image, shape=truth.shape)
    assert len(found.positions) == 3
    # The model is centred on its peak, and the measurement on the centroid of its core.
    truth = ndimage.shift(truth, (12 - found.positions[:, 0].mean(), 0, 0), mode="nearest")
    assert relative_error(found.psf, truth) < 0.12
    assert relative_error(found.psf[::-1], truth) > 0.2


def test_real_beads_give_the_widths_of_the_published_psf(data):
    folder = data / "with_psf" / "confocal_grid"
    found = measure(tifffile.imread(folder / "beads.tif"))
    assert len(found.positions) == 4
    assert found.fwhm == pytest.approx(fwhm(tifffile.imread(folder / "psf.tif")), rel=0.1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: measure(noisy(np.zeros((80, 80)))), "stand out"),
        (lambda: measure(noisy(np.zeros((20, 80, 80)), sky=0.02)), "stand out"),
        (lambda: measure(np.ones((30, 30))), "stand out"),
        (lambda: measure(np.full((30, 30), np.nan)), "no finite pixel"),
        (lambda: measure(np.ones(30)), "2-D image or a 3-D stack"),
        (lambda: measure(noisy(field(STARS)), saturation=1000), "5 saturated"),
        (lambda: measure(noisy(np.stack([field(STARS)] * 4))), "fades to half"),
    ],
)
def test_images_without_usable_sources_are_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
