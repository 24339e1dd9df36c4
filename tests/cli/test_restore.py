"""The restore command against the library call on the same arrays."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS

from acquire_deconv import __version__, io, psf, restore

QUICK = "--weight 0.01 --max-iter 4"
BLUR = psf.gaussian(1.2)


def expected(image, kernel=BLUR, **keywords):
    return restore(image, kernel, weight=0.01, max_iter=4, **keywords).image


def assert_close(actual, desired):
    np.testing.assert_allclose(actual, desired, atol=1e-4 * desired.max())


def test_one_image_gives_float32_a_summary_and_a_record(cli, counts):
    image = counts(30, 34)
    tifffile.imwrite("in.tif", image)
    line = f"restore in.tif --psf gaussian:1.2 {QUICK} -o out.tif"
    assert "Wrote out.tif (YX 30 × 34, float32)" in cli(line).out
    written = tifffile.imread("out.tif")
    assert written.dtype == np.float32
    assert_close(written, expected(image))
    record = io.read("out.tif").record
    assert record["software_version"] == __version__
    assert record["settings"]["command"] == f"acquire-deconv {line}"
    assert cli(f"{line} --overwrite --quiet").out == ""


def test_each_frame_and_channel_of_a_hyperstack_stands_alone(cli, counts):
    image = counts(2, 5, 2, 20, 22)
    metadata = {"axes": "TZCYX", "spacing": 0.3, "unit": "um", "finterval": 2.5}
    tifffile.imwrite("in.tif", image, imagej=True, metadata=metadata, resolution=(10, 10))
    cli(f"restore in.tif --psf gaussian:0.7,1,1 --psf gaussian:0.8,1.5,1.5 {QUICK} -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "TZCYX"
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["finterval"]) == (0.3, 2.5)
        assert file.pages[0].resolution == pytest.approx((10, 10))
        written = file.asarray()
    smoothing = io.read("out.tif").record["settings"]["channels"]
    for channel, sigma in enumerate([(0.7, 1, 1), (0.8, 1.5, 1.5)]):
        shared = {"smoothing": smoothing[channel]["settings"]["settings"]["smoothing"]}
        for frame in range(2):
            alone = image[frame, :, channel]
            desired = expected(alone, psf.gaussian(sigma), spacing=(0.3, 0.1, 0.1), **shared)
            assert_close(written[frame, :, channel], desired)


def test_colours_keep_their_ratio_and_pass_65535(cli):
    spot = np.pad(psf.gaussian(1.2), 8)
    spot *= 60_000 / spot.max()
    tifffile.imwrite("in.tif", (spot[..., None] * [1, 0.2, 0]).round().astype(np.uint16))
    cli("restore in.tif --psf gaussian:1.2 --weight 0.001 -o out.ome.tif")
    written = tifffile.imread("out.ome.tif")
    assert written.max() > 100_000
    np.testing.assert_allclose(
        written.sum(axis=(0, 1)) / spot.sum(), [1, 0.2, 0], rtol=0.02, atol=1e-6
    )


def test_an_unnamed_axis_is_depth_unless_overruled(cli, counts):
    image = counts(3, 20, 22)
    np.save("in.npy", image)
    line = f"restore in.npy --psf gaussian:1.2 {QUICK}"
    assert "is taken as ZYX (--axes overrules this)" in cli(f"{line} -o z.npy").out
    assert_close(np.load("z.npy"), expected(image, psf.gaussian([1.2] * 3)))
    for flag in ("--axes CYX", "--channel-axis 0"):
        assert "taken as" not in cli(f"{line} {flag} -o c.npy --overwrite").out
        assert_close(np.load("c.npy"), np.stack([expected(plane) for plane in image]))


def test_a_flat_psf_from_a_spreadsheet_restores_plane_by_plane(cli, counts):
    image = counts(3, 20, 22)
    np.save("in.npy", image)
    Path("psf.csv").write_bytes("0;0,5;0\r\n0,5;2;0,75\r\n0;0,25;0\r\n".encode("utf-8-sig"))
    out = cli(f"restore in.npy --psf psf.csv {QUICK} --smoothing 1 -o out.npy").out
    assert "each plane is restored on its own" in out
    kernel = [[0, 0.5, 0], [0.5, 2, 0.75], [0, 0.25, 0]]
    assert_close(np.load("out.npy"), np.stack([expected(p, kernel, smoothing=1) for p in image]))


def test_the_optics_come_from_the_file_and_names_stay_text(cli, counts):
    names = ("<b>DAPI</b> & \x1b[2J", "Grün 緑")
    optics = io.Optics(na=1.2, immersion_index=1.333, emission=(460, 600))
    image = counts(2, 30, 32)
    io.write(
        "ín put.fits", io.Image(image, "CYX", (0.1, 0.1), "µm", channel_names=names, optics=optics)
    )
    out = cli(f"restore 'ín put.fits' --psf widefield {QUICK} -o out.ome.tif").out
    assert "<b>DAPI</b> & \\x1b[2J" in out
    written = io.read("out.ome.tif")
    assert (written.spacing, written.optics) == ((0.1, 0.1), optics)
    assert written.channel_names == ("<b>DAPI</b> & \ufffd[2J", "Grün 緑")
    for channel, nm in enumerate(optics.emission):
        model = psf.widefield(psf.Microscope(na=1.2, wavelength=nm, immersion_index=1.333), 0.1)
        assert_close(written.data[channel], expected(image[channel], model))
    cli(f"restore 'ín put.fits' --psf widefield --channel 1 {QUICK} -o one.ome.tif")
    one = io.read("one.ome.tif")
    assert (one.channel_names, one.optics.emission) == (names[1:], (600,))
    assert_close(one.data.squeeze(), written.data[1])


def test_fits_maps_extensions_and_world_coordinates(cli, counts):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [266.4, -29.0]
    wcs.wcs.cdelt, wcs.wcs.crpix = [-1e-4, 1e-4], [10, 12]
    images = [counts(24, 26), counts(24, 26)]
    maps = {
        "background": np.linspace(2, 10, 24 * 26).reshape(24, 26),
        "exposure": np.linspace(0.5, 1, 24 * 26).reshape(24, 26),
        "mask": np.eye(24, 26, dtype=np.uint8) * 4,
    }
    science = [fits.ImageHDU(a, wcs.to_header(), "SCI", ver=n + 1) for n, a in enumerate(images)]
    others = [fits.ImageHDU(values, name=name) for name, values in maps.items()]
    fits.HDUList([fits.PrimaryHDU(), *science, *others]).writeto("in.fits", checksum=True)
    flags = " ".join(f"--{name} in.fits[{name}]" for name in maps)
    line = f"restore in.fits --psf gaussian:1.2 {QUICK} {flags}"
    assert "1 is used (--series chooses)" in cli(f"{line} -o 0.fits").out
    cli(f"{line} --series SCI,2 -o 1.fits")
    maps["mask"] = maps["mask"] > 0
    for number, image in enumerate(images):
        with fits.open(f"{number}.fits", checksum=True) as hdus:
            hdus.verify("exception")
            assert_close(hdus[0].data, expected(image, **maps))
            assert not {"BZERO", "CHECKSUM"} & set(hdus[0].header)
            place = WCS(hdus[0].header).wcs_pix2world([[3, 20]], 0)
            np.testing.assert_allclose(place, wcs.wcs_pix2world([[3, 20]], 0), rtol=1e-12)


@pytest.mark.parametrize("channels", [1, 2])
def test_saved_settings_and_an_output_repeat_a_run(cli, counts, channels):
    io.write("in.ome.tif", io.Image(counts(channels, 20, 22), "CYX"))
    line = "restore in.ome.tif --psf gaussian:1.2"
    cli(f"{line} {QUICK} --boundary reflect --background 5 --save-settings s.json -o first.tif")
    Path("notepad.json").write_text(json.dumps(json.loads(Path("s.json").read_text())), "utf-16")
    for source in ("s.json", "notepad.json", "first.tif"):
        cli(f"{line} --settings {source} -o again.tif --overwrite")
        np.testing.assert_array_equal(tifffile.imread("again.tif"), tifffile.imread("first.tif"))


def test_a_cube_s_chosen_channels_keep_their_energies(cli, counts):
    scale = fits.Header({"CTYPE3": "ENER", "CRPIX3": 1, "CRVAL3": 500, "CDELT3": 100})
    fits.writeto("cube.fits", counts(4, 12, 14), scale)
    cli(f"restore cube.fits --psf gaussian:1 {QUICK} --channel 2,3 -o out.fits")
    energies = WCS(fits.getheader("out.fits")).pixel_to_world_values(0, 0, [0, 1])[2]
    np.testing.assert_allclose(energies, [700, 800])
    out = cli(f"restore cube.fits --psf gaussian:1 {QUICK} --channel 0,3 -o gap.fits").out
    assert "not consecutive" in out


def test_one_file_can_hold_the_psf_and_the_image(cli, counts):
    np.savez("both.npz", psf=BLUR, seen=counts(20, 22))
    cli(f"restore both.npz --psf both.npz {QUICK} -o out.npy")
    assert np.load("out.npy").shape == (20, 22)


def test_warnings_are_single_lines_that_name_flags(cli, counts):
    np.save("in.npy", counts(20, 22))
    np.save("psf.npy", np.pad(BLUR, [(0, 8), (0, 0)]))
    err = cli(f"restore in.npy --psf psf.npy {QUICK} -o out.npy").err
    assert any(line.startswith("Warning:") and "--psf-center" in line for line in err.splitlines())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("none.tif --psf disk:2 -o out.tif", "none.tif: No such file"),
        ("cut.tif --psf disk:2 -o out.tif", "cut.tif: the file is truncated"),
        ("in.tif --psf disk:2 -o old.tif", "old.tif exists; --overwrite"),
        ("in.tif --psf disk:2 -o in.tif --overwrite", "also an input"),
        ("in.tif --psf old.tif -o old.tif --overwrite", "also an input"),
        ("in.tif --psf beads:old.tif -o old.tif --overwrite", "also an input"),
        ("in.tif --psf disk:2 --mask old.tif -o old.tif --overwrite", "also an input"),
        ("in.tif --psf disk:2 -o out.tif --save-settings in.tif --overwrite", "also an input"),
        ("in.tif --psf disk:2 -o no/out.tif", "the folder no does not exist"),
        ("in.tif --psf disk:2 -o out.png", "end its name in"),
        ("in.tif --psf disc:2 -o out.tif", "neither a file nor a PSF model"),
        ("in.tif --psf nan.npy -o out.tif", "nan.npy is unusable: all its 25 values are NaN"),
        ("in.tif --psf disk:2 --psf disk:3 -o out.tif", "2 --psf values for 1 channel"),
        ("in.tif --psf widefield -o out.tif", "needs --na, --wavelength (emission, nm), --spacing"),
        ("in.tif --psf disk:2 --background nan.npy -o out.tif", "does not fit the image's"),
        ("in.tif --psf disk:2 --channel 1 -o out.tif", "--channel must be from 0 to 0"),
        ("in.tif --psf disk:2 --axes ZYX -o out.tif", "name 3 axes"),
        ("in.tif --psf disk:2 --weight -1 -o out.tif", "weight must"),
        ("in.tif --psf disk:2 --weight 0,1 -o out.tif", "'0,1' is not a number"),
        ("in.tif --psf disk:2 --max-iter 0 -o out.tif", "--max-iter must"),
        ("in.tif --psf disk:2 --settings old.tif -o out.tif", "does not record the settings"),
        ("in.tif --psf disk:2 --dtype float64 -o out.tif", "write .ome.tif"),
        ("in.tif -o out.tif", "required: --psf"),
        (
            "in.tif --psf old.tif --psf-spacing 1 --spacing 2 --psf-center 3,3 -o out.tif",
            "resampled, so give --psf-center as peak",
        ),
    ],
)
def test_bad_input_is_one_line_and_harms_nothing(refused, counts, words, cause):
    for name in ("in.tif", "old.tif"):
        tifffile.imwrite(name, counts(20, 22))
    Path("cut.tif").write_bytes(Path("in.tif").read_bytes()[:-300])
    np.save("nan.npy", np.full((5, 5), np.nan))
    assert cause in refused(f"restore {words}")


def test_a_disk_without_room_is_noticed_before_the_work(refused, counts, monkeypatch):
    np.save("in.npy", counts(20, 22))
    full = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    assert "of disk space" in refused("restore in.npy --psf disk:2 -o out.tif")
