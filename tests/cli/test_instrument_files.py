"""What the command does with what instruments bring: planes in files, colour filters, flags."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage

from acquire_deconv import io, psf

QUICK = "--weight 0.01 --max-iter 3 --threads 1"
SITES = [np.s_[row::2, column::2] for row, column in np.ndindex(2, 2)]


@pytest.fixture
def planes(tmp_path, counts):
    stack = counts(5, 16, 16)
    (tmp_path / "in").mkdir()
    for z, plane in enumerate(stack):
        tifffile.imwrite(tmp_path / "in" / f"cell_z{z + 8}.tif", plane)
    return stack


def test_numbered_planes_are_restored_as_the_stack_they_make(cli, planes):
    line = f"restore --psf gaussian:1,1,1 {QUICK}"
    io.write("whole.tif", io.Image(planes, "ZYX"))
    io.write("part.tif", io.Image(planes[2:], "ZYX"))
    cli(f"{line} whole.tif part.tif -o expected")
    cli(f"{line} in --stack -o found/ --format tif")
    cli(f"{line} in/cell_z1*.tif --stack -o found/part.tif")
    for found, expected in ("in", "whole"), ("part", "part"):
        np.testing.assert_array_equal(
            io.read(f"found/{found}.tif").data, io.read(f"expected/{expected}.tif").data
        )


def test_a_batch_that_looks_like_a_stack_gets_a_note(cli, refused, planes):
    line = f"restore --psf gaussian:1 {QUICK}"
    assert "--stack" in cli(f"{line} in -o out").out
    assert "--stack" in refused(f"{line} in -o out.tif")
    for number in range(3):
        io.write(f"in/specimen{number}.tif", io.Image(planes[:2], "ZYX"))
    assert "--stack" not in cli(f"{line} in/specimen*.tif -o stacks").out


def test_a_batch_restores_a_set_of_files_once(cli, data):
    cli(f"restore --psf gaussian:1 {QUICK} -o out", data / "formats" / "ome_companion")
    [output] = Path("out").iterdir()
    assert io.read(output).data.shape == (5, 24, 18)


@pytest.mark.parametrize("name", ["p.tif", "p.fits"])
def test_a_psf_of_three_planes_is_not_taken_for_colours(cli, counts, name):
    kernel = psf.gaussian((0.6, 1, 1), shape=(3, 7, 7))
    tifffile.imwrite("p.tif", kernel, photometric="rgb", planarconfig="separate")
    fits.writeto("p.fits", kernel)
    io.write("named.npy", io.Image(kernel, "ZYX"))
    io.write("in.tif", io.Image(counts(6, 16, 16), "ZYX"))
    assert "taken as Z" in cli(f"restore in.tif --psf {name} {QUICK} -o a.npy").out
    cli(f"restore in.tif --psf named.npy {QUICK} -o b.npy")
    np.testing.assert_array_equal(np.load("a.npy"), np.load("b.npy"))


@pytest.mark.parametrize(
    ("flags", "axes"),
    [
        ("--psf gaussian:1", "CYX"),
        ("--psf gaussian:1,1", "CYX"),
        ("--psf gaussian:1,1,1", "ZYX"),
        ("--psf gaussian:1 --spacing 0.3,0.1,0.1", "ZYX"),
        ("--psf gaussian:1 --settings first.json", "ZYX"),
    ],
)
def test_three_planes_in_fits_are_colours_unless_the_request_is_for_a_stack(
    cli, counts, flags, axes
):
    fits.writeto("in.fits", counts(3, 16, 16))
    first = {"format": "acquire-deconv settings", "format_version": 1, "settings": {"weight": 0.1}}
    Path("first.json").write_text(json.dumps(first))
    assert f"({axes} 3 × 16 × 16" in cli(f"restore in.fits {flags} {QUICK} -o out.fits").out


@pytest.mark.parametrize(
    ("name", "said"), [("o.tif", "CYX 3 × 16 × 18"), ("o.ome.tif", "YXS 16 × 18 × 3")]
)
def test_colour_output_is_announced_as_it_is_stored(cli, counts, name, said):
    tifffile.imwrite("in.tif", counts(16, 18, 3), photometric="rgb")
    assert said in cli(f"restore in.tif --psf gaussian:1 {QUICK} -o {name}").out
    assert " × ".join(map(str, tifffile.imread(name).shape)) in said


def test_a_tilde_that_the_shell_left(cli, counts, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    np.save("in.npy", counts(16, 16))
    np.save("p.npy", psf.gaussian(1))
    cli(f"restore in.npy --psf=~/p.npy {QUICK} -o o.npy")
    assert "No such file" not in cli("restore in.npy --psf beads:~/p.npy -o in.npy", status=2).err


@pytest.mark.parametrize("own_mask", [False, True])
def test_flagged_pixels_join_the_mask(cli, counts, own_mask):
    values, flags, given = counts(24, 24), np.zeros((24, 24), "u4"), np.zeros((24, 24), "u1")
    flags[5:8, 5:8], given[15:18, 4] = 1, own_mask
    values[(flags | given) > 0] = 30000
    primary = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "JWST"}))
    extensions = fits.ImageHDU(values, name="SCI"), fits.ImageHDU(flags, name="DQ")
    fits.HDUList([primary, *extensions]).writeto("in.fits")
    for name, array in ("in", values), ("given", given), ("both", flags | given):
        np.save(name, array)
    line = f"restore --psf gaussian:1 {QUICK}"
    assert "DQ marks" in cli(f"{line} in.fits -o a.npy {'--mask given.npy' * own_mask}").out
    cli(f"{line} in.npy -o b.npy --mask both.npy")
    np.testing.assert_array_equal(np.load("a.npy"), np.load("b.npy"))
    assert "DQ marks" not in cli(f"{line} in.fits -o c.npy --no-repair").out
    assert np.load("c.npy")[6, 6] > 10 * np.load("a.npy")[6, 6]


@pytest.fixture
def raw(tmp_path):
    """A GRBG frame of odd size: five stars on a sky, dimmer in red and in blue."""
    scene = np.zeros((97, 95))
    scene[[20, 21, 48, 75, 76], [20, 72, 47, 21, 74]] = 2e5
    light = 400 + ndimage.gaussian_filter(scene, 1.8)
    light *= np.tile([[1, 0.6], [0.3, 1]], (49, 48))[:97, :95]
    frame = np.random.default_rng(0).poisson(light).astype("u2")
    fits.writeto(tmp_path / "raw.fits", frame, fits.Header({"BAYERPAT": "GRBG"}))
    np.save(tmp_path / "p.npy", psf.gaussian(1.8))
    fits.writeto(
        tmp_path / "rgb.fits",
        np.stack([psf.gaussian(s, shape=(15, 15)) for s in (1.81, 1.8, 1.79)]),
    )
    return frame


@pytest.mark.parametrize("text", ["gaussian:1.8", "p.npy", "rgb.fits", "stars", "stars:raw.fits"])
def test_each_colour_of_a_bayer_frame_keeps_its_light_and_gets_sharper(cli, raw, text):
    cli(f"restore raw.fits --psf {text} --weight 5e-3 --max-iter 30 --threads 1 -o o.fits")
    restored, header = fits.getdata("o.fits", header=True)
    assert (restored.shape, header["BAYERPAT"]) == (raw.shape, "GRBG")
    for site in SITES:
        before, after = raw[site].astype(float), restored[site]
        assert np.median(after) == pytest.approx(np.median(before), rel=0.05)
        assert after.sum() == pytest.approx(before.sum(), rel=0.01)
        assert after.max() > 2 * before.max()


def test_a_bayer_frame_s_psfs_and_maps_go_to_their_colours(cli, raw):
    flat = np.random.default_rng(1).uniform(0.9, 1.1, raw.shape)
    np.save("flat.npy", flat)
    three = "--psf gaussian:2.4 --psf p.npy --psf gaussian:1"
    cli(f"restore raw.fits {three} --exposure flat.npy {QUICK} -o o.npy")

    for name, array in ("red", raw), ("red_flat", flat):
        np.save(name, array[SITES[1]])
    cli(f"restore red.npy --psf gaussian:1.2 --exposure red_flat.npy {QUICK} -o red_o.npy")
    inner = np.s_[:, :-8]  # The odd width gives red one more column in the frame.
    np.testing.assert_allclose(
        np.load("o.npy")[SITES[1]][inner], np.load("red_o.npy")[inner], rtol=0.03, atol=1
    )


def test_a_bayer_frame_s_resolution_is_in_its_own_pixels_and_is_saved(cli, raw):
    line = "restore raw.fits --psf gaussian:1.8 --threads 1"
    cli(f"{line} -o a.fits")
    cli(f"{line} -o b.fits --settings a.fits")
    first, again = fits.getdata("a.fits"), fits.getdata("b.fits")
    np.testing.assert_allclose(again, first, atol=0.01 * first.max())
    # The star at the centre lies on a red site. At FWHM 2.5, the next has 0.17 of its peak.
    star = first[48, 47:50:2] - 240
    assert 0.1 < star[1] / star[0] < 0.3


def test_settings_of_version_1_restore_a_bayer_frame_as_they_did(cli, raw):
    line = f"restore raw.fits --psf gaussian:1.8 {QUICK}"
    cli(f"{line} --axes YX -o grey.npy")
    old = {"format": "acquire-deconv settings", "format_version": 1, "settings": {"weight": 0.01}}
    Path("old.json").write_text(json.dumps(old))
    assert "as a grey one" in cli(f"{line} --settings old.json -o old.npy").out
    np.testing.assert_allclose(np.load("old.npy"), np.load("grey.npy"), rtol=1e-4)


def test_frames_that_are_not_bayer_s(cli, refused, raw):
    line = f"restore raw.fits --psf gaussian:1 {QUICK} --overwrite -o o.fits"
    assert "Bayer" not in cli(f"{line} --axes YX").out
    fits.setval("raw.fits", "BAYERPAT", value="NONE")
    assert "Bayer" not in cli(line).out
    fits.setval("raw.fits", "BAYERPAT", value="GGRGGB" * 6)
    assert "debayer" in refused(line)
    fits.writeto("raw.fits", np.stack([raw] * 3), fits.Header({"BAYERPAT": "GRBG"}), overwrite=True)
    assert "Bayer" not in cli(line).out
