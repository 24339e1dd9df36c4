"""Cameras and their faults, met by the automatic mode."""

import warnings

import numpy as np
import pytest
from scipy import ndimage, signal

from acquire_deconv import RestorationWarning, psf, restore, simulate


@pytest.fixture(scope="module")
def frame(cell):
    electrons = cell.counts + np.random.default_rng(7).normal(0, 1.2, cell.counts.shape)
    return np.rint(100 + 2.2 * electrons).astype(np.uint16)


def test_an_uncalibrated_camera_keeps_its_offset(cell, frame):
    image = restore(frame, cell.psf).image
    assert cell.error((image - 100) / 2.2) < 1.06 * cell.error(cell.result.image)


def test_a_given_offset_is_subtracted(cell, frame):
    image = restore(frame, cell.psf, offset=100, gain=2.2, read_noise=1.2).image
    assert cell.error(image / 2.2) < 1.06 * cell.error(cell.result.image)


def test_a_flat_field_is_undone(cell):
    flat = np.broadcast_to(np.linspace(0.5, 1.5, 64), (64, 64))
    counts = np.random.default_rng(3).poisson(flat * cell.expected)
    image = restore(counts, cell.psf, exposure=flat).image
    assert cell.error(image) < 1.15 * cell.error(cell.result.image)


@pytest.fixture(scope="module")
def star():
    light = np.zeros((64, 64))
    light[30, 33] = 20_000
    return signal.fftconvolve(light, psf.gaussian(1.5), "same")


def test_the_background_is_found_and_left_out(star):
    counts = np.random.default_rng(4).poisson(star + 50)
    image = restore(counts, psf.gaussian(1.5), background="auto").image
    assert image[25:36, 28:39].sum() == pytest.approx(20_000, rel=0.03)
    assert image[:20].mean() < 1


def test_negative_pixels_do_not_raise_the_sky(star):
    subtracted = np.random.default_rng(4).poisson(star + 100) - 100.0
    with pytest.warns(RestorationWarning, match="negative pixels"):
        image = restore(subtracted, psf.gaussian(1.5)).image
    assert image[:20].mean() < 1  # clipping the noise would leave 4


@pytest.mark.parametrize(("value", "words"), [(60_000, "1 hot pixel"), (np.nan, "1 NaN")])
def test_one_bad_pixel_leaves_the_rest_as_it_was(cell, value, words):
    counts = cell.counts.copy()
    counts[20, 41] = value
    with pytest.warns(RestorationWarning, match=words):
        image = restore(counts, cell.psf).image
    assert cell.error(image) < 1.02 * cell.error(cell.result.image)


@pytest.mark.parametrize("share", [0.01, 0.1, 0.5])
def test_scattered_bad_pixels_are_filled_in(cell, share):
    mask = np.random.default_rng(6).random(cell.counts.shape) < share
    image = restore(np.where(mask, 9999, cell.counts), cell.psf, mask=mask).image
    assert cell.error(image) < (1.03 + share) * cell.error(cell.result.image)


def test_a_saturated_star_is_not_believed(star):
    counts = np.minimum(np.random.default_rng(4).poisson(star + 20), 600)
    with pytest.warns(RestorationWarning, match="saturated"):
        image = restore(counts, psf.gaussian(1.5)).image
    assert (counts - 20).sum() < 0.85 * 20_000
    assert (image - 20).sum() == pytest.approx(20_000, rel=0.1)


def test_shared_noise_is_named_and_not_amplified(cell):
    resampled = ndimage.gaussian_filter(cell.counts, 0.8)
    with pytest.warns(RestorationWarning, match="share their noise"):
        image = restore(resampled, psf.gaussian(np.hypot(1.5, 0.8))).image
    assert cell.error(image) < 1.2 * cell.error(cell.result.image)


@pytest.mark.parametrize("photons", [0.3, 2, 30, 3000])
def test_plain_counts_give_no_warning(photons):
    expected = ndimage.convolve(simulate.phantom(64), psf.disk(3), mode="wrap")
    counts = np.random.default_rng(1).poisson(photons * expected / expected.mean())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        restore(counts, psf.disk(3), boundary="periodic")
    assert [str(warning.message) for warning in caught] == []
