from pathlib import Path

import numpy as np
import pytest

from acquire_deconv import io, psf, simulate


def test_a_model_is_saved_with_its_voxel_size_and_one_channel_for_each_wavelength(cli):
    optics = "--na 1.4 --immersion oil --wavelength 460,600 --spacing 0.2,0.06,0.06"
    cli(f"psf widefield {optics} --psf-shape 11,21,21 -o psf.ome.tif")
    saved = io.read("psf.ome.tif")
    assert (saved.axes, saved.spacing) == ("CZYX", (0.2, 0.06, 0.06))
    for channel, nm in zip(saved.data, (460, 600), strict=True):
        microscope = psf.Microscope(na=1.4, wavelength=nm, immersion_index=1.515)
        model = psf.widefield(microscope, saved.spacing, shape=(11, 21, 21))
        np.testing.assert_allclose(channel, model, rtol=1e-6)


def test_without_an_output_only_the_width_is_printed(cli):
    out = cli("psf gaussian:2 --spacing 0.1,0.2").out
    assert "FWHM Y 0.471 µm (4.71 px), X 0.942 µm (4.71 px)" in out
    assert not list(Path().iterdir())


def test_beads_give_the_same_restoration_saved_or_named_directly(cli):
    scene = np.zeros((90, 90))
    scene[[20, 25, 68], [22, 66, 40]] = 50_000
    blur = psf.gaussian((2, 1.4))
    np.save("beads.npy", simulate.observe(scene, blur, background=10).image)
    assert "mean of 3 sources" in cli("psf beads.npy -o psf.npy").out
    measured = np.load("psf.npy")
    assert simulate.relative_error(measured, psf.gaussian((2, 1.4), shape=measured.shape)) < 0.03
    for number, text in enumerate(["psf.npy", "beads:beads.npy", "stars"]):
        cli(f"restore beads.npy --psf {text} --weight 0.01 --max-iter 3 -o {number}.npy")
        np.testing.assert_allclose(np.load(f"{number}.npy"), np.load("0.npy"), rtol=1e-3, atol=0.1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("confocal --na 1.4 --wavelength 520 --spacing 0.1", "--excitation (nm), --pinhole"),
        ("widefield --na 1.4 --wavelength 0.52 --spacing 0.1", "must be in nm"),
        ("widefield --immersion honey", "not an index or one of air"),
        ("gaussian:wide", "write gaussian:SIGMA"),
        ("flat.npy", "no beads or stars stand out"),
        ("flat.npy -o flat.npy --overwrite", "also an input"),
        ("flat.npy --like flat.npy", "--like applies to models"),
    ],
)
def test_bad_input(refused, words, cause):
    np.save("flat.npy", np.ones((30, 30)))
    assert cause in refused(f"psf {words}")
