import pickle

import numpy as np
import pytest
import tifffile

from acquire_deconv import InputError, io

STACK = np.random.default_rng(0).integers(0, 4096, (2, 5, 40, 50), dtype=np.uint16)
STORAGE = {
    "plain": {},
    "lzw": {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
    "packbits": {"compression": "packbits"},
    "deflate tiles": {"compression": "zlib", "tile": (16, 32)},
    "tiles": {"tile": (16, 16)},
    "volume tiles": {"tile": (2, 16, 16), "volumetric": True},
    "big-endian": {"byteorder": ">"},
    "big-endian lzw": {"byteorder": ">", "compression": "lzw"},
    "bigtiff": {"bigtiff": True},
    "imagej": {"imagej": True},
    "ome": {"ome": True, "compression": "zlib"},
    "no metadata": {"metadata": None},
}


@pytest.mark.parametrize("storage", STORAGE)
def test_stored_values_whole_and_by_region(tmp_path, storage):
    path = tmp_path / "cellule vivante é.TIF"
    tifffile.imwrite(path, STACK, photometric="minisblack", **STORAGE[storage])
    whole = io.read(path).data
    np.testing.assert_array_equal(whole.reshape(STACK.shape), STACK, strict=True)
    lazy = pickle.loads(pickle.dumps(io.read(path, lazy=True).data))
    for key in np.s_[..., 15:33, 31:], np.s_[1], np.s_[..., 1:4, -1, ::-3], np.s_[..., 3:3]:
        np.testing.assert_array_equal(lazy[key], whole[key], strict=True)


@pytest.mark.parametrize(("planar", "axes"), [("contig", "YXS"), ("separate", "SYX")])
def test_colour_by_region(tmp_path, planar, axes):
    values = STACK[0, :3] if planar == "separate" else np.moveaxis(STACK[0, :3], 0, -1)
    options = {"photometric": "rgb", "planarconfig": planar, "compression": "lzw", "tile": (16, 16)}
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    image = io.read(tmp_path / "a.tif", lazy=True)
    assert image.axes == axes
    np.testing.assert_array_equal(image.data[1:30, 10:, 2:20], values[1:30, 10:, 2:20])


def test_a_region_decodes_only_its_own_tiles(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STACK[0, 0], compression="zlib", tile=(16, 16))
    with tifffile.TiffFile(path) as tiff:
        last_tile = tiff.pages[0].dataoffsets[-1]
    with path.open("r+b") as file:
        file.seek(last_tile)
        file.write(b"ruined")
    lazy = io.read(path, lazy=True).data
    np.testing.assert_array_equal(lazy[:32], STACK[0, 0, :32])
    with pytest.raises(InputError, match=r"a\.tif.*damaged"):
        lazy[32:]


def test_a_palette_gives_the_indices(tmp_path):
    values = STACK[0, 0].astype(np.uint8)
    palette = np.tile(np.arange(256, dtype=np.uint16)[::-1] * 257, (3, 1))
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="palette", colormap=palette)
    np.testing.assert_array_equal(io.read(tmp_path / "a.tif").data, values)


def test_an_unnamed_axis_is_depth_with_a_note_unless_overruled(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0])
    image = io.read(tmp_path / "a.tif")
    assert image.axes == "ZYX"
    assert "--axes" in image.notes[0]
    overruled = io.read(tmp_path / "a.tif", axes="tyx")
    assert (overruled.axes, overruled.notes) == ("TYX", ())
    with pytest.raises(InputError, match="name 2 axes"):
        io.read(tmp_path / "a.tif", axes="YX")


def test_units_become_micrometres_and_an_unrecorded_step_stays_unknown(tmp_path):
    metadata = {"axes": "ZYX", "unit": "nm"}
    tifffile.imwrite(
        tmp_path / "a.tif", STACK[0], imagej=True, resolution=(1 / 50, 1 / 80), metadata=metadata
    )
    assert io.read(tmp_path / "a.tif").spacing == pytest.approx((None, 0.08, 0.05))


def test_a_printer_resolution_is_not_a_pixel_size(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0, 0], resolution=(300, 300), resolutionunit="inch")
    assert io.read(tmp_path / "a.tif").spacing is None


def test_each_ome_series_has_its_own_calibration(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for name, size, values in ("left", 100, STACK[0, 0]), ("right", 200, STACK[1, 0, :9]):
            metadata = {"Name": name, "PhysicalSizeX": size, "PhysicalSizeXUnit": "nm"}
            tiff.write(values, metadata=metadata)
    assert "--series" in io.read(tmp_path / "a.ome.tif").notes[0]
    right = io.read(tmp_path / "a.ome.tif", "right")
    assert (right.data.shape, right.spacing, right.notes) == ((9, 50), (None, 0.2), ())
    with pytest.raises(InputError, match=r"no series 2; it holds 0 \(left\), 1 \(right\)"):
        io.read(tmp_path / "a.ome.tif", 2)


@pytest.mark.parametrize("storage", STORAGE)
def test_a_truncated_file_is_refused_or_complete(tmp_path, storage):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STACK, photometric="minisblack", **STORAGE[storage])
    whole = path.read_bytes()
    for length in np.linspace(4, len(whole) - 1, 25).astype(int):
        path.write_bytes(whole[:length])
        try:
            values = io.read(path).data
        except InputError:
            continue
        np.testing.assert_array_equal(values.ravel(), STACK.ravel())


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_header_that_claims_100_terabytes(tmp_path, compression):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, STACK[0, 0], metadata=None, compression=compression)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for tag in "ImageWidth", "ImageLength":
            tiff.pages[0].tags[tag].overwrite(7_100_000, dtype="I")
    with pytest.raises(InputError, match="header describes"):
        io.read(path, lazy=True)


def test_an_ome_objective_may_name_its_medium_in_place_of_an_index(tmp_path):
    xml = tifffile.OmeXml()
    xml.addimage("uint8", (4, 5), (1, 1, 1, 4, 5, 1), axes="YX")
    lens = '<Instrument ID="I:0"><Objective ID="O:0" LensNA="1.2" Immersion="Water"/></Instrument>'
    description = xml.tostring().replace("<Image ", f"{lens}<Image ")
    tifffile.imwrite(
        tmp_path / "a.tif", np.ones((4, 5), "u1"), description=description, metadata=None
    )
    assert io.read(tmp_path / "a.tif").optics == io.Optics(na=1.2, immersion_index=1.333)
