import numpy as np
import pytest

from acquire_deconv import Settings, io, psf, restore
from benchmarks.widefield.optics import VOXEL, Objective
from benchmarks.widefield.specimens import fibres
from benchmarks.widefield.stacks import stack_of

OPTICS = "--na 1.3 --wavelength 520 --immersion oil --spacing 0.25,0.11,0.11"
RESTORE = f"restore in.npy --psf widefield {OPTICS} --threads 1"


@pytest.fixture
def image(cli):
    counts = stack_of(fibres, Objective(na=1.05), (10, 32, 32), seed=1, field=96).counts(500, 1)
    np.save("in.npy", counts.astype("u2"))
    return counts


def test_the_fit_is_told_stored_repeated_and_saved(cli, image):
    told = cli(f"{RESTORE} -o first.npy --save-settings s.json").out
    settings = Settings.load("s.json")
    assert settings.optics.na == pytest.approx(1.05, rel=0.05)
    assert f"Fitted the PSF to the image: NA {settings.optics.na:g}, not 1.3" in told

    assert "Fitted the PSF" not in cli(f"{RESTORE} -o again.npy --settings s.json").out
    np.testing.assert_array_equal(np.load("again.npy"), np.load("first.npy"))

    for name, flags in (("stored.tif", "--settings s.json"), ("fitted.tif", "")):
        cli(f"psf widefield {OPTICS} --like in.npy {flags} -o {name}")
    saved = io.read("stored.tif").data
    np.testing.assert_array_equal(io.read("fitted.tif").data, saved)
    repeated = restore(image, saved, settings=settings, threads=1).image
    np.testing.assert_allclose(repeated, np.load("first.npy"), atol=1e-3 * repeated.max())

    other = cli(f"psf widefield {OPTICS} --na 0.9 --like in.npy --settings s.json").out
    assert "fit of the PSF is not used: it is for NA 1.3" in other


def test_the_label_is_used_on_request_and_with_a_given_weight(cli, image):
    cli(f"psf widefield {OPTICS} --like in.npy --no-fit-psf -o label.tif")
    label = psf.Microscope(na=1.3, wavelength=520, immersion_index=1.515)
    expected = psf.widefield(label, VOXEL, stack=image.shape)
    np.testing.assert_allclose(io.read("label.tif").data, expected, rtol=1e-5)
    for flags in ("--no-fit-psf --time-limit 0.01", "--weight 0.01 --max-iter 1"):
        cli(f"{RESTORE} {flags} -o out.npy --save-settings s.json --overwrite")
        assert Settings.load("s.json").optics is None
