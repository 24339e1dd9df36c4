"""Oversampled PSFs and grids of them, laid out as STPSF, Tiny Tim and STScI write them."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage, special

from acquire_deconv import InputError, Settings, io, psf
from acquire_deconv._files.psf_options import PsfOptions
from acquire_deconv._files.psf_source import resolve_psf


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spot(size, centre, step=1.0, sigma=1.0, pixel=None):
    """The light in boxes ``pixel`` wide and ``step`` apart; lengths are in detector pixels."""
    x, half = (np.arange(size) - centre) * step, (pixel or step) / 2
    line = special.ndtr((x + half) / sigma) - special.ndtr((x - half) / sigma)
    return np.outer(line, line)


def frame(arcseconds=None, **cards):
    header = fits.Header(cards)
    if arcseconds:
        step = arcseconds / 3600
        header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CDELT1=-step, CDELT2=step)
    fits.writeto("frame.fits", np.zeros((40, 40), "f4"), header, overwrite=True)
    return io.read("frame.fits")


def resolved(data, cards, image, saved=None):
    fits.writeto("psf.fits", data, fits.Header(cards), overwrite=True)
    return resolve_psf("psf.fits", image, 0, PsfOptions(), saved)


def assert_is_spot(found, sigma=1.0):
    size = len(found)
    np.testing.assert_allclose(ndimage.center_of_mass(found), size // 2, atol=0.01)
    assert np.abs(found / found.sum() - spot(size, size // 2, sigma=sigma)).sum() < 0.01


@pytest.mark.parametrize(
    ("data", "cards", "arcseconds"),
    [
        (spot(60, 29.5, 1 / 4), {"OVERSAMP": 4, "PIXELSCL": 0.0157}, 0.063),
        (spot(64, 31.5, 1 / 4), {"OVERSAMP": 4}, None),
        (spot(45, 22, 1 / 3), {"OVERSAMP": 2, "DET_SAMP": 3}, None),
        (spot(70, 35, 1 / 5), {"PIXSCALE": 0.01}, 0.05),
        (spot(60, 29.5, 1 / 2.5), {"OVERSAMP": 4, "PIXELSCL": 0.012}, 0.03),  # a drizzled image
        (spot(61, 30, 1 / 4, pixel=1), {"OVERSAMP": 4}, None),  # an effective PSF
    ],
)
def test_an_oversampled_psf_comes_to_the_image_s_pixels_unshifted(data, cards, arcseconds):
    found = resolved(data, cards, frame(arcseconds))
    assert_is_spot(found.array)
    assert "as its header says" in found.notes[0]


def test_a_binned_psf_and_old_settings_are_left_alone():
    data = spot(15, 7)
    binned = {"OVERSAMP": 1, "DET_SAMP": 4, "PIXELSCL": 0.0625}
    for cards, saved in ((binned, None), ({"OVERSAMP": 4}, Settings(psf_rules=1)), ({}, None)):
        np.testing.assert_array_equal(resolved(data, cards, frame(0.063), saved).array, data)


@pytest.mark.parametrize("cards", [{"OVERSAMP": -4}, {"OVERSAMP": 1e9}, {"PIXSCALE": 15.0}])
def test_absurd_cards_are_refused(cards):
    with pytest.raises(InputError, match="header"):
        resolved(spot(15, 7), cards, frame(0.063))


SIGMAS = {(0, 0): 0.8, (0, 200): 1.0, (100, 0): 1.2, (100, 200): 1.4}
LISTED = {f"DET_YX{n}": str((float(y), float(x))) for n, (y, x) in enumerate(SIGMAS)}
STANDARD = {"NXPSFS": 2, "NYPSFS": 2, "IPSFX01": 1, "IPSFX02": 201, "JPSFY01": 1, "JPSFY02": 101}


def grid(size):
    return np.array([spot(size, (size - 1) / 2, 1 / 4, each, 1) for each in SIGMAS.values()])


@pytest.mark.parametrize(("size", "cards"), [(64, LISTED | {"OVERSAMP": 4}), (61, STANDARD)])
def test_a_grid_becomes_a_field(size, cards):
    found = resolved(grid(size), cards, frame())
    for field in (found.varying, psf.Field.load("psf.fits")):
        for position, sigma in SIGMAS.items():
            assert_is_spot(field.at(position), sigma)
    assert "2.0 pixels at (0, 0) to 3.4 pixels at (100, 200)" in found.notes[0]


@pytest.mark.parametrize("cards", [{"SUBSTRT1": 201, "SUBSTRT2": 1}, {"LTV1": -200.0}])
def test_a_subarray_gets_the_psf_of_its_place_on_the_detector(cards):
    assert_is_spot(resolved(grid(61), STANDARD, frame(**cards)).varying.at((0, 0)), 1.0)


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        (STANDARD | {"JPSFY02": 2}, "several detectors"),
        (STANDARD | {"NXPSFS": 1}, "each of 2 places"),
        (LISTED | {"DET_YX2": "middle"}, "cannot read"),
    ],
)
def test_a_grid_that_cannot_be_placed_is_refused(cards, cause):
    with pytest.raises(InputError, match=cause):
        resolved(grid(61), cards, frame())
