import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS

from acquire_deconv import io, psf, restore
from acquire_deconv._files import run
from acquire_deconv._pipeline import tiles

FLAGS = "--psf gaussian:1,1 --weight 0.1 --max-iter 2 --tile 32"
READERS = {
    "ome.tif": tifffile.imread,
    "tif": tifffile.imread,
    "fits": fits.getdata,
    "fits.gz": fits.getdata,
    "npy": np.load,
}


@pytest.fixture
def streamed(monkeypatch):
    """From now on, treat every file as too large to hold."""
    return lambda: monkeypatch.setattr(run, "_SHARE_HELD", 0)


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize(("axes", "shape"), [("CZYX", (2, 2, 40, 50)), ("YXS", (40, 50, 3))])
def test_a_streamed_file_is_the_one_made_in_memory(command, noise, streamed, suffix, axes, shape):
    image = noise(*shape).astype(np.float32)
    image.flat[77] = np.nan
    spacing = (0.5, 0.1, 0.1)[-len(axes) + 1 :]
    io.write("in.ome.tif", io.Image(image, axes, spacing, "µm"))
    command(f"in.ome.tif {FLAGS} -o held.{suffix}")
    streamed()
    command(f"in.ome.tif {FLAGS} -o out.{suffix}")
    np.testing.assert_array_equal(*(READERS[suffix](f"{n}.{suffix}") for n in ("out", "held")))
    out, held = io.read(f"out.{suffix}"), io.read(f"held.{suffix}")
    assert (out.axes, out.spacing) == (held.axes, held.spacing)
    assert out.record["settings"] | {"command": ""} == held.record["settings"] | {"command": ""}
    assert "1 NaN" in out.record["settings"]["notes"][-1]
    assert not list(Path().glob(".*"))


def test_a_streamed_stack_is_a_bigtiff_with_the_librarys_result(command, noise, streamed):
    tifffile.imwrite("in.tif", image := noise(20, 40, 50), compression="zlib", tile=(16, 16))
    np.save("sky.npy", sky := np.linspace(0, 20, 2000).reshape(40, 50))
    streamed()
    flags = "--psf gaussian:1,1,1 --weight 0.1 --max-iter 2 --tile 10,32,32 --background sky.npy"
    assert "Tiles: 8 of 10 × 32 × 32" in command(f"in.tif {flags} -o out.ome.tif")
    keywords = {"weight": 0.1, "max_iter": 2, "tile": (10, 32, 32), "background": sky}
    with tifffile.TiffFile("out.ome.tif") as tiff:
        assert tiff.is_bigtiff
        expected = restore(image, psf.gaussian((1, 1, 1)), **keywords).image
        np.testing.assert_array_equal(tiff.asarray(), expected)


def test_streamed_fits_is_valid_and_keeps_its_world_coordinates(command, noise, streamed):
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval, sky.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [10, 20], [-1e-4, 1e-4]
    fits.writeto("in.fits", noise(40, 50), sky.to_header())
    streamed()
    command(f"in.fits {FLAGS} -o out.fits")
    assert Path("out.fits").stat().st_size % 2880 == 0
    with fits.open("out.fits") as hdus:
        hdus.verify("exception")
        corner = WCS(hdus[0].header).pixel_to_world_values(49, 39)
    np.testing.assert_allclose(corner, sky.pixel_to_world_values(49, 39))


@pytest.mark.parametrize("suffix", ["ome.tif", "fits.gz", "ome.zarr"])
def test_a_failed_tile_fails_the_run_and_leaves_nothing(
    command, noise, streamed, monkeypatch, suffix
):
    if suffix == "ome.zarr":
        pytest.importorskip("zarr")
    np.save("in.npy", noise(40, 50))
    streamed()
    monkeypatch.setattr(tiles, "restore_tile", lambda *_: 1 / 0)
    printed = command(f"in.npy {FLAGS} --threads 1 -o out.{suffix}", status=1)
    assert "tile 1 of 4 [0:32, 0:32] failed: ZeroDivisionError" in printed
    assert list(Path().iterdir()) == [Path("in.npy")]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o out.tif --conserve-flux", "cannot be tiled"),
        ("-o out.tif --memory 20kB", "needs"),
        ("-o out.tif --memory 8", "memory must be a size"),
        ("-o out.tif --resume", "--resume needs an .ome.zarr output"),
        ("-o out.ome.zarr", "dask extra"),
        ("-o out.tif --scheduler nowhere", "dask extra"),
    ],
)
def test_what_cannot_be_done_is_refused(command, noise, monkeypatch, flags, cause):
    np.save("in.npy", noise(40, 50))
    monkeypatch.setitem(sys.modules, "zarr", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert cause in command(f"in.npy {FLAGS} {flags}", status=2)
    assert list(Path().iterdir()) == [Path("in.npy")]
