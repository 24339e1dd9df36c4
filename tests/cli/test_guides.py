"""Run the commands and the Python of the pages on files, on simulated stand-ins for a user's."""

import argparse
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from acquire_deconv import io, psf, simulate
from acquire_deconv._cli.main import build_parser

DOCS = Path(__file__).resolve().parents[2] / "docs"
VOXEL = (0.3, 0.1, 0.1)


def examples(page):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    return re.findall(r"^```(sh|python)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def points(shape, places, photons):
    scene = np.zeros(shape)
    scene[tuple(np.transpose(places))] = photons
    return scene


def make_microscope_files():
    def record(scene, nm, seed=0):
        water = psf.Microscope(na=1.2, wavelength=nm, immersion_index=1.333)
        blur = psf.widefield(water, VOXEL, shape=(9, 21, 21))
        seen = simulate.observe(scene, blur, background=10, boundary="reflect", seed=seed)
        return seen.image.astype(np.uint16)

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


@pytest.fixture(scope="module")
def users_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        make_microscope_files()
        make_telescope_files()
    return folder


@pytest.fixture
def follow(cli, users_files):
    shutil.copytree(users_files, ".", dirs_exist_ok=True)

    def run(page):
        assert examples(page)
        for language, code in examples(page):
            if language == "python":
                exec(code, {})
                continue
            for line in code.replace("\\\n", "").splitlines():
                assert line.startswith("acquire-deconv ")
                cli(line.removeprefix("acquire-deconv "))

    return run


def test_the_microscopy_guide(follow):
    follow("microscopy")
    before, after = io.read("cells.ome.tif"), io.read("restored.ome.tif")
    assert (after.axes, after.spacing, after.channel_names) == ("CZYX", VOXEL, ("DAPI", "GFP"))
    assert after.data.std() > 1.2 * before.data.std()


def test_the_astronomy_guide(follow):
    follow("astronomy")
    around_a_star = np.s_[8:21, 9:22]
    assert 3e11 * fits.getdata("flux.fits")[around_a_star].sum() == pytest.approx(400, rel=0.15)
    assert fits.getdata("sharp.fits")[around_a_star].sum() == pytest.approx(0.5e5, rel=0.06)
    assert fits.getheader("sharp.fits")["CTYPE1"] == "RA---TAN"


@pytest.mark.parametrize("page", ["command-line", "files", "psf"])
def test_the_reference_pages(follow, page):
    follow(page)


@pytest.mark.parametrize("command", ["restore", "info", "psf", "simulate", "demo"])
def test_every_flag_is_described(command):
    text = "".join((DOCS / name).read_text("utf-8") for name in ("command-line.md", "psf.md"))
    actions = build_parser(command)._actions
    [commands] = [each for each in actions if isinstance(each, argparse._SubParsersAction)]
    flags = {
        action.option_strings[-1]
        for action in commands.choices[command]._actions
        if action.option_strings
    }
    assert flags <= set(re.findall(r"--[a-z0-9-]+", text))
