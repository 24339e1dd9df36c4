"""Small simulated files, with the names that the manual gives to a user's."""

from pathlib import Path

import numpy as np
import tifffile
from astropy.io import fits

from acquire_deconv import io, psf, simulate

VOXEL = (0.3, 0.1, 0.1)


def points(shape, places, photons):
    scene = np.zeros(shape)
    scene[tuple(np.transpose(places))] = photons
    return scene


def optical_blur(nm):
    water = psf.Microscope(na=1.2, wavelength=nm, immersion_index=1.333)
    return psf.widefield(water, VOXEL, shape=(9, 21, 21))


def record(scene, nm, seed=0):
    seen = simulate.observe(scene, optical_blur(nm), background=10, boundary="reflect", seed=seed)
    return seen.image.astype(np.uint16)


def make_microscope_files():
    cell = 300 * simulate.specimen(16) * np.hanning(5)[:, None, None]
    optics = io.Optics(na=1.2, immersion_index=1.333, emission=(461, 520))
    Path("raw").mkdir()
    for seed, name in enumerate(["cells", "raw/well1", "raw/well2"]):
        channels = np.stack([record(cell, nm, seed) for nm in optics.emission])
        image = io.Image(
            channels, "CZYX", VOXEL, "µm", channel_names=("DAPI", "GFP"), optics=optics
        )
        io.write(f"{name}.ome.tif", image)
    tifffile.imwrite("nuclei.tif", record(cell, 461))
    tifffile.imwrite("psf.tif", optical_blur(461))
    tifffile.imwrite(
        "cell.tif", simulate.observe(simulate.specimen(48), psf.gaussian(2), photons=2e5).image
    )
    beads = record(points((11, 60, 60), [(5, 15, 16), (5, 43, 41)], 2e5), 461)
    io.write("beads.tif", io.Image(beads, "ZYX", VOXEL, "µm"))


def make_telescope_files():
    sky = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4})
    blur = psf.moffat(3.2, 3, shape=(21, 21))
    stars = points((64, 64), [(14, 15), (17, 47), (48, 30)], 1)
    fits.writeto("psf.fits", blur, sky)
    fits.writeto("counts.fits.gz", simulate.observe(400 * stars, blur, background=0.5).image, sky)
    fits.writeto("background.fits", np.full(stars.shape, 0.5), sky)
    fits.writeto("exposure.fits", np.full(stars.shape, 3e11), sky)
    electrons = simulate.observe(1e5 * stars, blur, background=80).image
    frame = 500 + 0.5 * np.random.default_rng(0).normal(electrons, 4)
    science = fits.ImageHDU(frame.round().astype(np.uint16), sky, "SCI")
    quality = fits.ImageHDU(points(stars.shape, [(5, 5)], 4).astype(np.int16), name="DQ")
    fits.HDUList([fits.PrimaryHDU(), science, quality]).writeto("frame.fits")
