"""``--psf stars``, and PSFs that vary, as the command's user meets them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from acquire_deconv import psf
from tests.psf.test_star_fields import misplaced, stars

QUICK = "--weight 0.01 --max-iter 3"


def test_a_variation_is_told_drawn_saved_and_used_again(cli):
    np.save("sky.npy", stars(lambda y, x: (2.8 + x / 60, 1, 0), count=25, side=120))
    out = cli("psf sky.npy -o field.npz").out
    assert "the PSF varies over the frame: its FWHM goes from" in out
    widths = [psf.fwhm(psf.Field.load("field.npz").at((60, x)))[0] for x in (15, 105)]
    assert widths == pytest.approx([3.05, 4.55], abs=0.2)
    out = cli(f"restore sky.npy --psf stars {QUICK} -o own.npy --report page.html").out
    assert "the PSF varies over the frame" in out
    assert "outline over the frame" in Path("page.html").read_text(encoding="utf-8")
    cli(f"restore sky.npy --psf field.npz {QUICK} -o saved.npy")
    np.testing.assert_allclose(np.load("saved.npy"), np.load("own.npy"), rtol=1e-4)


def test_stars_on_pixels_that_dq_flags_are_left_out(cli):
    """The flagged half, which has more and brighter stars, is out of focus."""
    image = stars(lambda y, x: (3, 1, 0) if x < 40 else (4.5, 1, 0), count=9, side=120)
    flags = np.zeros(image.shape, np.int32)
    flags[:, 40:] = 1
    first = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "JWST"}))
    extensions = fits.ImageHDU(image, name="SCI"), fits.ImageHDU(flags, name="DQ")
    fits.HDUList([first, *extensions]).writeto("frame.fits")
    assert "mean of 3 sources" in cli("psf frame.fits -o psf.npy").out
    assert misplaced(np.load("psf.npy"), 3, 1, 0) < 0.05
    assert "mean of 3 sources" in cli(f"restore frame.fits --psf stars {QUICK} -o out.fits").out
