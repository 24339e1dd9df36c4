import re

import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv import psf, restore
from acquire_deconv._detector.calibration import PixelMaps
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv.report._residuals import examine
from acquire_deconv.report._subject import Subject

pytestmark = pytest.mark.filterwarnings("ignore::acquire_deconv.RestorationWarning")

BLUR = psf.gaussian(2, shape=(21, 21))
SCENES = ("cell", "stars", "phantom")


def residuals(image, blur=BLUR, **keywords):
    result = restore(image, blur, **{"weight": 0.01, "max_iter": 60} | keywords)
    maps = PixelMaps(**{name: keywords[name] for name in result.settings.arrays})
    subject = Subject(result, image, prepare_psf(blur, image.ndim, None), maps)
    return examine(subject, subject.observed(result._reblurred.region), result._reblurred.values)


@pytest.mark.parametrize("keywords", [{}, {"weight": 0.01}, {"weight": 0.01, "tile": 40}])
def test_the_run_keeps_its_result_under_the_blur(photographed, keywords):
    image = photographed("cell", BLUR, 50, 40)
    image[5, 50] = np.nan
    result = restore(image, BLUR, boundary="periodic", **keywords)
    expected = np.where(np.isnan(image), np.nan, ndimage.convolve(result.image, BLUR, mode="wrap"))
    np.testing.assert_allclose(result._reblurred.values, expected, rtol=0.02 if keywords else 1e-3)


@pytest.mark.parametrize("kind", SCENES)
@pytest.mark.parametrize("photons", [0.2, 30, 10_000])
@pytest.mark.parametrize("excess_weight", [1, 20])
def test_a_correct_model_is_not_blamed_for_the_regulariser(
    photographed, kind, photons, excess_weight
):
    image = photographed(kind, BLUR, photons, photons / 4)
    weight = excess_weight * 0.1 / photons**0.5
    assert not residuals(image, background=photons / 4, weight=weight).finding


@pytest.mark.parametrize(
    ("kind", "weight"), [("cell", "auto"), ("stars", 0.005), ("phantom", 0.005)]
)
def test_a_wide_psf_and_a_high_background_are_found(photographed, kind, weight):
    image = photographed(kind, BLUR, 1000, 300)
    assert not residuals(image, background=300, weight=weight).finding
    assert "finer" in residuals(image, psf.gaussian(3.5), background=300, weight=weight).finding
    if weight != "auto":  # the default lowers such a background, and warns of it
        assert "below the background" in residuals(image, background=800, weight=weight).finding


def test_a_psf_of_the_wrong_shape_is_found(photographed):
    image = photographed("stars", psf.motion(9, 30), 100, 5)
    assert not residuals(image, psf.motion(9, 30), background=5).finding
    assert residuals(image, psf.motion(9, 150), background=5).finding


@pytest.mark.parametrize("shape", [(1500,), (150, 150), (16, 40, 40)])
@pytest.mark.parametrize(("level", "sigma"), [(0.01, 0.5), (0.3, 1), (100, 0.5)])
def test_empty_sky_has_no_structure(shape, level, sigma):
    image = np.random.default_rng(0).poisson(level, shape).astype(np.float32)
    assert not residuals(image, psf.gaussian((sigma,) * len(shape)), background=level).finding


@pytest.mark.parametrize("calibration", [{}, {"offset": 100, "gain": 2.2, "read_noise": 3}])
@pytest.mark.parametrize("weight", [0.02, "auto"])
def test_a_camera_s_residuals_have_unit_variance_dark_and_bright(photographed, calibration, weight):
    counts = photographed("cell", BLUR, 30)
    image = np.float32(100 + 2.2 * (counts + np.random.default_rng(1).normal(0, 3, counts.shape)))
    found = residuals(
        image, weight=weight if calibration or weight == "auto" else 0.004, **calibration
    )
    assert not found.finding
    for half in np.array_split(found.values.T, 2):
        assert half.std() == pytest.approx(1, abs=0.12)


def test_light_from_outside_the_frame_leaves_no_border():
    rows, columns = np.mgrid[:64, :64]
    star_outside = 5000 * np.exp(-((rows - 30) ** 2 + (columns + 2) ** 2) / 8)
    image = np.random.default_rng(0).poisson(star_outside + 20).astype(np.float32)
    found = residuals(image, weight=1e-4, gain=1, max_iter=1000)
    assert not found.finding
    assert np.abs(found.values[:, :4]).max() < 4.5


def test_hot_pixels_are_counted_and_not_called_structure(photographed):
    image = photographed("cell", BLUR, 30)
    image[20, 30] = image[50, 11] = 600
    found = residuals(image, weight=0.05)
    assert (found.spikes, found.finding) == (2, "")


def test_maps_enter_the_model(photographed):
    random, counts = np.random.default_rng(2), photographed("cell", BLUR, 20_000)
    exposure, background = random.uniform(0.01, 0.03, counts.shape), random.uniform(0, 90, (72, 1))
    mask = random.random(counts.shape) < 0.05
    image = np.where(mask, 1e6, random.poisson(counts * exposure + background)).astype(np.float32)
    found = residuals(image, exposure=exposure, background=background, mask=mask, weight=1e-4)
    assert not found.finding
    assert 0.85 < found.rms < 1  # so small a weight fits some of the noise
    np.testing.assert_array_equal(np.isnan(found.values), mask)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_verdict_does_not_depend_on_the_units(photographed, factor):
    image, wide = photographed("stars", BLUR, 30, 5), psf.gaussian(3)
    plain, scaled = residuals(image, wide), residuals(image * np.float32(factor), wide)
    assert plain.finding
    assert (scaled.finding, scaled.rms) == (plain.finding, pytest.approx(plain.rms, rel=0.05))


def test_the_page_says_where_the_structure_is(page_of):
    rows, columns = np.mgrid[:64, :64]
    star = 3000 * np.exp(-((rows - 20) ** 2 + (columns - 45) ** 2) / 4)
    page, _ = page_of(np.random.default_rng(0).poisson(star + 10), psf.gaussian(3))
    place = re.search(r"wrong PSF or background: around y = (\d+), x = (\d+)", page.warnings[0])
    assert (int(place[1]), int(place[2])) == pytest.approx((20, 45), abs=5)
