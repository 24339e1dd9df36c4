from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from acquire_deconv import io

QUICK = "--psf gaussian:1.2 --weight 0.01 --max-iter 3"


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_one_bad_file_in_a_hundred_is_named_and_the_rest_are_done(cli, counts):
    Path("raw").mkdir()
    for number in range(100):
        np.save(f"raw/{number:02}.npy", counts(12, 12))
    Path("raw/41.npy").write_bytes(Path("raw/41.npy").read_bytes()[:200])
    Path("raw/notes.txt").write_text("Slide 3, second try")
    err = cli(f"restore raw {QUICK} -o done", status=2).err
    assert "41.npy: the file is truncated" in err
    assert "1 of 100 images failed" in err
    assert names_in("done") == [f"{number:02}.npy" for number in range(100) if number != 41]
    cli(f"restore raw/77.npy {QUICK} -o alone.npy")
    np.testing.assert_array_equal(np.load("done/77.npy"), np.load("alone.npy"))


def test_a_warning_names_its_file_and_the_flags_that_it_advises(cli, counts):
    np.save("raw.npy", counts(24, 24))
    np.save("skyless.npy", counts(24, 24) - 20.0)
    [warning] = cli(f"restore raw.npy skyless.npy {QUICK} -q -o done").err.splitlines()
    assert warning.startswith("Warning: skyless.npy: the image has negative pixels, so an offset")
    assert "--offset, --background and --read-noise" in warning


def test_outputs_follow_the_inputs_format_unless_told(cli, counts):
    tifffile.imwrite("a é.TIF", counts(12, 12))
    fits.writeto("b.fits.gz", counts(12, 12))
    cli(f"restore '*.TIF' b.fits.gz {QUICK} -o same")
    assert names_in("same") == ["a é.tif", "b.fits"]
    cli(f"restore 'a é.TIF' b.fits.gz {QUICK} --format ome.tif -o ome")
    assert names_in("ome") == ["a é.ome.tif", "b.ome.tif"]


def test_every_extension_is_restored_with_the_psf_in_the_same_place(cli, counts):
    kernels = [np.ones((3, 3)), np.ones((3, 5))]
    for name, arrays in {"in": [counts(12, 14), counts(16, 12)], "psf": kernels}.items():
        fits.HDUList([fits.PrimaryHDU(arrays[0]), fits.ImageHDU(arrays[1])]).writeto(f"{name}.fits")
    np.save("second.npy", kernels[1])
    cli("restore in.fits --series all --psf psf.fits --weight 0.01 --max-iter 3 -o all")
    assert names_in("all") == ["in_s0.fits", "in_s1.fits"]
    cli("restore in.fits[1] --psf second.npy --weight 0.01 --max-iter 3 -o second.fits")
    np.testing.assert_array_equal(fits.getdata("all/in_s1.fits"), fits.getdata("second.fits"))


@pytest.mark.parametrize(("flag", "equal"), [("", False), ("--share-settings", True)])
def test_a_batch_can_share_one_choice(cli, counts, flag, equal):
    np.save("a.npy", counts(16, 16))
    np.save("b.npy", 9 * counts(16, 16))
    cli(f"restore a.npy b.npy {QUICK} {flag} -o done")
    a, b = (io.read(f"done/{name}.npy").record["settings"]["channels"][0] for name in "ab")
    assert (a["settings"] == b["settings"]) == equal


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.npy sub/a.npy -o done", "would both be written"),
        ("a.npy b.npy -o . --overwrite", "also an input"),
        ("a.npy b.npy -o out.tif", "need a folder"),
        ("a.npy b.npy -o done --save-settings s.json", "needs --share-settings"),
        ("empty -o done", "holds no image files"),
    ],
)
def test_a_batch_that_would_lose_something_never_starts(refused, counts, words, cause):
    for folder in ("sub", "empty"):
        Path(folder).mkdir()
    for name in ("a", "b", "sub/a"):
        np.save(f"{name}.npy", counts(12, 12))
    assert cause in refused(f"restore {words} {QUICK}")
