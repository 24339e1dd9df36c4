import errno
import os
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from acquire_deconv import InputError, RestorationWarning, __version__, io
from acquire_deconv.io._write import check_output

NAMES = ('<b>α-tubulin</b> &amp; "µ"', "it's 核 / 100% \\ &")
SETTINGS = {"weight": 0.02, "text": " ".join(NAMES) * 9}
OUTPUTS = ["a.ome.tif", "a.tif", "a.fits", "a.fits.gz", "a.npy"]


def specimen(axes="TCZYX"):
    sizes = {"T": 4, "C": 2, "Z": 3, "Y": 5, "X": 6, "S": 3}
    return io.Image(
        np.random.default_rng(0).random([sizes[letter] for letter in axes], dtype=np.float32),
        axes,
        tuple(step for a, step in zip("ZYX", (0.3, 0.125, 0.065), strict=True) if a in axes),
        "µm",
        time_step=2.5 if "T" in axes else None,
        channel_names=NAMES if "C" in axes else (),
        optics=io.Optics(na=1.4, immersion_index=1.518, emission=(461.0, None) * ("C" in axes)),
    )


@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.parametrize("axes", ["TCZYX", "ZCYX", "CYX", "TYX", "ZYX", "YXZ", "YX"])
def test_pixels_calibration_and_record_come_back(tmp_path, name, axes):
    image = specimen(axes)
    io.write(tmp_path / name, image, settings=SETTINGS)
    back = io.read(tmp_path / name)
    order = [back.axes.index(letter) for letter in axes]
    np.testing.assert_array_equal(back.data.transpose(order), image.data, strict=True)
    assert (back.spacing, back.unit) == (pytest.approx(image.spacing), "µm")
    assert (back.channel_names, back.time_step) == (image.channel_names, image.time_step)
    assert (back.record["settings"], back.record["software_version"]) == (SETTINGS, __version__)
    assert back.notes == ()
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(("name", "axes"), [("a.ome.tif", "YXS"), ("a.tif", "CYX")])
def test_colour(tmp_path, name, axes):
    image = specimen("YXS")
    io.write(tmp_path / name, image)
    back = io.read(tmp_path / name)
    assert back.axes == axes
    np.testing.assert_array_equal(np.moveaxis(back.data, 0, -1 if "C" in axes else 0), image.data)


@pytest.mark.parametrize("name", OUTPUTS)
def test_one_dimension(tmp_path, name):
    io.write(tmp_path / name, specimen("X"))
    np.testing.assert_array_equal(io.read(tmp_path / name).data.ravel(), specimen("X").data)


def test_the_ome_xml_is_valid(tmp_path):
    ome_types = pytest.importorskip("ome_types")
    pytest.importorskip("lxml")
    io.write(tmp_path / "a.ome.tif", specimen())
    ome = ome_types.from_tiff(tmp_path / "a.ome.tif", validate=True)
    pixels = ome.images[0].pixels
    assert (pixels.physical_size_z, pixels.physical_size_x_unit.value) == (0.3, "µm")
    assert tuple(channel.name for channel in pixels.channels) == NAMES
    assert io.read(tmp_path / "a.ome.tif").optics == specimen().optics


def test_the_usual_readers_understand_the_outputs(tmp_path):
    image = specimen("CZYX")
    for name in OUTPUTS:
        io.write(tmp_path / name, image)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        described = tiff.imagej_metadata
        assert tiff.pages[0].resolution == pytest.approx((1 / 0.065, 1 / 0.125))
    assert [described[key] for key in ("channels", "slices", "spacing")] == [2, 3, 0.3]
    with fits.open(tmp_path / "a.fits") as hdus:
        hdus.verify("exception")
        assert (hdus[0].header["CDELT3"], hdus[0].header["CUNIT3"]) == (0.3, "um")
    for mode in None, "r":
        np.testing.assert_array_equal(np.load(tmp_path / "a.npy", mmap_mode=mode), image.data)


def test_a_version_1_record_stays_readable(tmp_path):
    record = (
        '{"format":"acquire-deconv record","format_version":1,"software_version":"0.1.0",'
        '"settings":{"weight":2},"image":{"shape":[2,3],"axes":"CX","spacing":{"X":0.5},'
        '"unit":"\\u00b5m","time_step":null,"channel_names":["a","b"],"optics":{"na":1.2,'
        '"immersion_index":null,"emission":[],"excitation":[],"pinhole":[]}}}'
    )
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, np.ones((2, 3)))
        np.save(file, record.encode())
    image = io.read(tmp_path / "a.npy")
    assert (image.axes, image.spacing, image.optics.na) == ("CX", (0.5,), 1.2)
    assert image.record["settings"] == {"weight": 2}


def test_rounding_for_imagej_is_announced(tmp_path):
    with pytest.warns(RestorationWarning, match="rounded to float32"):
        io.write(tmp_path / "a.tif", io.Image(np.full((2, 2), 0.1), "YX"))


def test_bad_destinations(tmp_path):
    kept = tmp_path / "kept.tif"
    kept.write_text("precious")
    (tmp_path / "link.tif").hardlink_to(kept)
    with pytest.raises(InputError, match="exists; --overwrite"):
        io.write(kept, specimen())
    with pytest.raises(InputError, match="is also an input"):
        check_output(tmp_path / "link.tif", overwrite=True, inputs=[kept])
    with pytest.raises(InputError, match="does not exist"):
        check_output(tmp_path / "missing" / "a.tif", overwrite=True)
    with pytest.raises(InputError, match="needs 100 PB of disk space"):
        check_output(tmp_path / "a.tif", overwrite=True, size=10**17)
    with pytest.raises(InputError, match="end its name in"):
        check_output(tmp_path / "a.png", overwrite=True)
    assert kept.read_text() == "precious"


def test_a_folder_that_is_not_writable(tmp_path):
    tmp_path.chmod(0o500)
    if os.access(tmp_path, os.W_OK):
        pytest.skip("this user can write anywhere")
    with pytest.raises(InputError, match="Permission denied"):
        check_output(tmp_path / "a.tif", overwrite=True)


@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.parametrize(
    ("accident", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_an_accident_leaves_the_old_file_alone(tmp_path, monkeypatch, name, accident, raised):
    def fail(descriptor):
        raise accident

    (tmp_path / name).write_text("precious")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        io.write(tmp_path / name, specimen(), overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_kill_leaves_nothing_under_the_final_name(tmp_path):
    script = (
        "import os, numpy; from acquire_deconv import io; os.fsync = lambda _: os._exit(9); "
        "io.write('a.npy', io.Image(numpy.ones((9, 9)), 'YX'))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    assert [path.suffix for path in tmp_path.iterdir()] == [".partial"]
