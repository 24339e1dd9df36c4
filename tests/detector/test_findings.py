"""Each fault is found where it was put, and innocent data are left alone."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv import io, psf
from acquire_deconv._detector.local import running
from acquire_deconv._detector.saturation import raise_to_ceiling
from tests.detector.frames import BLUR, CIGAR, blurred, camera, clouds, points, radius

PLANE, STACK = (80, 80), (16, 40, 40)
DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "with_psf"
Y, X = np.indices(PLANE)
Z, _, ALONG = np.indices(STACK)
BLANKS = {
    "border": (Y < 5) | (X > 76),
    "edge column": X == 0,
    "inner column": X == 31,
    "turned": ndimage.rotate(np.ones(PLANE), 12, reshape=False) < 0.5,
    "deskewed": (ALONG < Z) | (ALONG > 24 + Z),
    "planes": (Z == 6) | (Z > 13),
}


def assert_innocent(findings):
    assert not [name for name, value in findings.items() if np.any(value)]


@pytest.mark.parametrize("name", BLANKS)
@pytest.mark.parametrize("kind", ["zero in counts", "zero below an offset", "the median"])
def test_blank_areas(found, name, kind):
    blank = BLANKS[name]
    blur, mean = CIGAR if blank.ndim == 3 else BLUR, clouds(blank.shape, 20)
    image = np.random.default_rng(0).poisson(mean) if "counts" in kind else camera(mean)
    image[blank] = np.median(image) if "median" in kind else 0
    findings = found(image, blur)
    assert np.count_nonzero(findings.pop("blank") != blank) <= 0.1 * blank.sum() * ("med" in kind)
    assert_innocent(findings)


def test_a_blank_border_that_cuts_a_saturated_region(found):
    image = np.minimum(camera(blurred(50 + 9000 * (radius(PLANE, (70, 9)) < 14), BLUR)), 4095)
    image[:, :6] = 0
    findings = found(image, BLUR)
    np.testing.assert_array_equal(findings["blank"], image == 0)
    np.testing.assert_array_equal(findings["saturated"], image == 4095)


@pytest.mark.parametrize("peak", [1, 30, 3000])
@pytest.mark.parametrize("scene", [points(PLANE, 12, 1.0), 1.0 * (radius(PLANE, (30, 50)) < 20)])
@pytest.mark.parametrize("blur", [psf.gaussian(0.8), BLUR, psf.disk(3), psf.airy(4)])
def test_true_zeros_clipped_blacks_and_noise_free_frames_are_innocent(found, peak, scene, blur):
    mean, random = blurred(scene, blur), np.random.default_rng(1)
    mean *= peak / mean.max()
    assert_innocent(found(random.poisson(mean), blur))
    pulses = random.gamma(random.poisson(mean + 0.05) + 1e-9, 8) + random.normal(-6, 2, PLANE)
    assert_innocent(found(np.rint(pulses).clip(0), blur))
    assert_innocent(found(mean.round(9), blur))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_rays_and_adjacent_hot_pixels_but_not_the_stars(found, scale):
    hit = np.zeros(PLANE, bool)
    hit[10, 10:18] = hit[60:62, 20:22] = hit[70, 70:72] = hit[5, 60] = hit[79, 30:34] = True
    hit[np.arange(20, 26), np.arange(60, 66)] = True
    stars = 3e4 * (radius(PLANE, (40, 40)) == 0) + 1e6 * (radius(PLANE, (45, 65)) == 0)
    image = camera(blurred(stars + 100, BLUR))
    image[hit] += np.random.default_rng(0).uniform(800, 4000, hit.sum())
    spikes = found(scale * image, BLUR)["spikes"]
    assert spikes[hit].all()
    assert spikes[~hit].sum() <= 2


def test_mild_hot_pixels_that_last_through_a_stack(found):
    mean, hot = clouds(STACK, 4) + 30, np.zeros(STACK, bool)
    hot[:, [5, 20, 20], [30, 11, 12]] = True
    image = camera(mean + 5 * np.sqrt(mean) * hot)
    assert not found(image[3], BLUR)["spikes"].any()
    np.testing.assert_array_equal(found(image, CIGAR)["spikes"], hot)


@pytest.mark.parametrize("flux", [300, 1e4, 1e7])
@pytest.mark.parametrize(("true", "given"), [(0.45, 0.45), (0.7, 0.9), (1.2, 1.6), (1.0, 2.0)])
def test_undersampled_stars_and_a_psf_that_is_too_wide_are_innocent(found, flux, true, given):
    places = 8 + 16 * np.indices((5, 5)).reshape(2, -1).T + np.random.default_rng(2).random((25, 2))
    stars = sum(np.exp(-0.5 * (radius(PLANE, place) / true) ** 2) for place in places)
    assert_innocent(found(camera(50 + 25 * flux * stars / stars.sum()), psf.gaussian(given)))


@pytest.mark.parametrize("scatter", [0, 0.02])
@pytest.mark.parametrize("size", [0.5, 6, 25])
def test_ceilings(found, size, scatter):
    scene = clouds(PLANE, 100) + (8e3 + 2e6 * (size < 1)) * (radius(PLANE, (40, 38)) < size)
    flat = 1 + scatter * np.random.default_rng(0).normal(size=PLANE)
    stored = np.minimum(camera(blurred(scene, BLUR) * flat), 4095)
    saturated = found(stored / flat, BLUR)["saturated"]
    assert saturated[stored == 4095].all()
    assert stored[saturated].min() > 0.85 * 4095


@pytest.mark.parametrize("photons", [10, 1000, 1e5])
@pytest.mark.parametrize("given", [1.5, 1.9])
def test_a_flat_bright_object_is_not_saturated(found, photons, given):
    scene = 5 + photons * (radius(PLANE, (40, 38)) < 18)
    assert_innocent(found(camera(blurred(scene, BLUR)), psf.gaussian(given)))


def test_raising_to_the_ceiling_keeps_the_flux_of_each_region():
    image = np.array([1.0, 0, 90, 2, 1, 4, 5, 1])
    raise_to_ceiling(image, np.array([0, 1, 1, 1, 0, 1, 1, 0], bool), np.full(5, 10.0))
    np.testing.assert_allclose(image, [1, 10, 72, 10, 1, 10, 10, 1])


def test_flicker_under_an_unknown_offset(found):
    lamp = 1 + 0.05 * np.random.default_rng(3).normal(size=STACK[0])
    mean = blurred(np.broadcast_to(clouds(STACK[1:], 100), STACK) + clouds(STACK, 20), CIGAR)
    measured = np.array(found(camera(mean * lamp[:, None, None]), CIGAR)["lamp"])
    assert np.std(measured / lamp) < 0.4 * lamp.std()
    assert np.std(np.diff(measured / lamp)) < 0.15 * np.std(np.diff(lamp))


@pytest.mark.parametrize("depth", [0.3, 0.8, 1.8])
@pytest.mark.parametrize("given", [CIGAR, None])
def test_a_specimen_that_is_brighter_in_one_plane_is_innocent(found, depth, given):
    scene, blur = clouds(STACK, 200), psf.gaussian((depth, 1.3, 1.3), shape=(11, 9, 9))
    scene[7] *= 3
    assert_innocent(found(camera(blurred(scene, blur)), blur if given is None else given))


@pytest.mark.parametrize(
    ("image", "blur"),
    [
        ("chandra_gc/counts_4683.fits.gz", "chandra_gc/psf_4683.fits.gz"),
        ("fermi_gc/counts.fits.gz", "fermi_gc/psf.fits.gz"),
        ("hst_aegis/galaxies.fits", "hst_aegis/psfs.fits"),
        ("bars/image.tif", "bars/psf.tif"),
        ("dapi_widefield/image.tif", None),
    ],
)
@pytest.mark.skipif(not DATA.is_dir(), reason="the third-party images are not in ../shared/data")
def test_real_frames_without_faults_are_innocent(found, image, blur):
    blur = CIGAR if blur is None else np.asarray(io.read(DATA / blur).data, float)
    assert_innocent(found(np.asarray(io.read(DATA / image).data), blur / blur.sum()))


@pytest.mark.parametrize("window", [(1, 2), (3, 3), (4, 25), (9, 1)])
def test_running_extremes_are_scipy_s(window):
    values = np.random.default_rng(0).random((7, 30))
    expected = ndimage.minimum_filter(values, window, mode="nearest")
    np.testing.assert_array_equal(running(np.minimum, values, window), expected)


def test_a_rough_plateau_has_no_hot_pixels(found):
    flat = 1 + 0.03 * np.random.default_rng(0).normal(size=PLANE)
    scene = 100 + 5e6 * (radius(PLANE, (40, 38)) < 20)
    stored = np.minimum(camera(blurred(scene, BLUR) * flat), 1e6)
    findings = found(stored / flat, BLUR)
    assert findings["saturated"][stored == 1e6].all()
    assert not findings["spikes"][stored == 1e6].any()


def test_a_blank_column_beside_a_scene_that_brightens(found):
    image = camera(blurred(50 + 250.0 * (X > 5), BLUR))
    image[:, 0] = 0
    np.testing.assert_array_equal(found(image, BLUR)["blank"], X == 0)
