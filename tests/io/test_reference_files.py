"""Files written by other people's software, against what each format's usual reader finds."""

import pickle

import numpy as np
import pytest

from acquire_deconv import InputError, RestorationWarning, io

NDTIFF = "ndtiff_multichannel/NDTiff3.2_multichannel_NDTiffStack.tif"
# name, series, axes, shape, sum of the finite values
CASES = [
    ("bigtiff_le.tif", None, "YXS", (64, 64, 3), 819918),
    ("chromo3d.ics", None, "ZYX", (16, 140, 160), 11791753),
    ("deltavision_toxo.dv", None, "CZYX", (2, 17, 128, 128), 150923438),
    ("emd_3197.map", None, "ZYX", (20, 20, 20), 6268.89626915),
    ("fits_bscale.fits", None, "YX", (21, 20), 223202.765442),
    ("fits_bzero_extensions_stis.fits", None, "YX", (44, 62), 4115095),
    ("fits_bzero_extensions_stis.fits", "SCI,2", "YX", (44, 62), 4115729),
    ("fits_compressed_with_nan.fits", None, "YX", (12, 12), 10283.4825425),
    ("fits_m13.fits", None, "YX", (300, 300), 13293397),
    ("fits_m13_rice.fits", None, "YX", (300, 300), 13293397),
    ("fits_tile_compressed_galaxy.fits", None, "YX", (300, 440), 34417871),
    ("imagej_camera_offset.tif", None, "YX", (147, 149), 2845997),
    ("imagej_channels_hot_pixel.tif", None, "CYX", (2, 354, 475), 3811355),
    ("imagej_hyperstack_zc.tif", None, "ZCYX", (17, 2, 88, 89), 314958881),
    ("imagej_noisy_calibrated.tif", None, "YX", (512, 512), 154135191),
    ("imagej_time.tif", None, "TYX", (3, 313, 313), 32526879),
    ("imaris_ptk2.ims", None, "CZYX", (4, 32, 256, 256), 44927208),
    ("leica_lambda.lif", None, "CYX", (20, 64, 64), 547248),
    ("leica_lambda.lif", "x_y_lambdaExc", "CYX", (15, 64, 64), 1485476),
    ("leica_lambda.lif", 2, "TCZYX", (2, 10, 11, 64, 64), 4846106),
    ("metaxpress.tif", None, "YX", (512, 512), 48316745),
    ("micromanager_two_positions.ome.tif", "Pos1", "TYX", (10, 256, 256), 6320278414),
    (NDTIFF, None, "TCZYX", (8, 2, 16, 64, 64), 2778472448),
    ("ngff04_zyx.zarr", None, "ZYX", (2, 100, 100), 10024931.5285),
    ("ngff05_tczyx.zarr", None, "TCZYX", (4, 2, 10, 64, 64), 0),
    ("nikon_multichannel.nd2", None, "CYX", (4, 256, 256), 988679988),
    ("nikon_zstack.nd2", None, "ZYX", (11, 128, 128), 95146474),
    ("olympus.oib", None, "CYX", (3, 256, 256), 22899363),
    ("ome_companion/multifile-Z2.ome.tiff", None, "ZYX", (5, 24, 18), 314466),
    ("ome_channels_time.ome.tif", None, "TCYX", (7, 3, 167, 439), 72684796),
    ("ome_zt.ome.tif", None, "TZYX", (7, 5, 167, 439), 121461096),
    ("png16.png", None, "YX", (1040, 1392), 23308394488),
    ("psf_all_nan.tif", None, "ZYX", (41, 150, 150), 0),
    ("rgb_shapes_lzw.tif", None, "YXS", (72, 128, 3), 5901990),
    ("rgb_shapes_lzw_12bps.tif", None, "YXS", (72, 128, 3), 94771355),
    ("u16_be.tif", None, "YX", (200, 200), 5100000),
    ("u16_le.tif", None, "YX", (200, 200), 5100000),
    ("zeiss_multi_scene.czi", 0, "TCZYX", (1, 1, 2, 251, 251), 1704845714),
    ("zeiss_multi_scene.czi", 1, "TCZYX", (1, 1, 2, 251, 251), 1551195176),
    ("zeiss_spectral.lsm", None, "CYX", (28, 256, 256), 15242607),
]
READERS = {
    "czi": "czifile",
    "dv": "mrc",
    "ims": "h5py",
    "lif": "liffile",
    "map": "mrcfile",
    "nd2": "nd2",
    "oib": "oiffile",
    "zarr": "zarr",
}


def locate(data, name):
    pytest.importorskip(READERS.get(name.rpartition(".")[2], "numpy"))
    return data / "formats" / name


@pytest.mark.parametrize(("name", "series", "axes", "shape", "total"), CASES)
def test_axes_shape_and_sum_whole_and_lazily(data, name, series, axes, shape, total):
    path = locate(data, name)
    image = io.read(path, series)
    assert (image.axes, image.data.shape) == (axes, shape)
    assert np.nansum(image.data, dtype=np.float64) == pytest.approx(total, rel=1e-10)
    lazy = pickle.loads(pickle.dumps(io.read(path, series, lazy=True).data))
    region = tuple(slice(length // 3, length // 3 * 2 + 1) for length in shape)
    np.testing.assert_array_equal(lazy[region], image.data[region], strict=True)


@pytest.mark.parametrize(
    ("name", "spacing", "unit", "na", "emission"),
    [
        ("imagej_hyperstack_zc.tif", (0.4, 0.094134, 0.094134), "µm", None, ()),
        ("nikon_multichannel.nd2", (0.32339, 0.32339), "µm", 0.75, (None, 450, 512, 595)),
        ("nikon_zstack.nd2", (6, 0.32339, 0.32339), "µm", 0.75, (512,)),
        ("zeiss_multi_scene.czi", (0.3, 0.195644, 0.195644), "µm", 1.4, (578.617841,)),
        ("deltavision_toxo.dv", (0.3, 0.13262, 0.13262), "µm", 1.35, (525, 632)),
        ("metaxpress.tif", (1.3668, 1.3668), "µm", 0.75, (536,)),
        ("micromanager_two_positions.ome.tif", (5.2304, 5.2304), "µm", None, ()),
        ("ndtiff_multichannel", (0.4, 1, 1), "µm", None, ()),
        ("olympus.oib", (0.177, 0.177), "µm", 0.75, (515, 572, None)),
        ("imaris_ptk2.ims", (0.2, 0.066996, 0.066996), "µm", None, ()),
        ("emd_3197.map", (0.00114,) * 3, "µm", None, ()),
        ("ngff05_tczyx.zarr", (1, 0.5, 0.5), "µm", None, ()),
        ("fits_m13.fits", (0.99972, 0.99972), "arcsec", None, ()),
    ],
)
def test_calibration(data, name, spacing, unit, na, emission):
    image = io.read(locate(data, name), lazy=True)
    assert image.spacing == pytest.approx(spacing, rel=1e-5)
    assert (image.unit, image.optics.na, image.optics.emission) == (unit, na, emission)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", sorted({c[0] for c in CASES if "/" not in c[0] and ".zarr" not in c[0]})
)
def test_the_first_fifth_of_a_file_is_refused(data, tmp_path, name):
    last_series = max(io.read(locate(data, name), lazy=True).series_names)
    whole = locate(data, name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 5])
    with pytest.raises(InputError, match=name):
        io.read(tmp_path / name, last_series)


def test_a_nikon_channel_s_excitation_is_the_laser_that_was_on(data):
    assert io.read(locate(data, "nikon_multichannel.nd2")).optics.excitation == (
        None,
        405,
        488,
        561,
    )
    assert io.read(locate(data, "nikon_zstack.nd2")).optics.excitation == (488,)


def test_an_lsm_file_s_optics_and_its_thumbnail(data):
    image = io.read(locate(data, "zeiss_spectral.lsm"), lazy=True)
    optics = image.optics
    assert (list(image.series_names), optics.na, optics.immersion_index) == ([0], 1.4, 1.515)
    assert np.round(optics.emission).tolist() == [int(name) for name in image.channel_names]
    assert [optics.excitation[n] for n in (3, 10, 16, 24)] == [405, 488, 561, 633]
    assert optics.pinhole[9] == pytest.approx(1, abs=0.03)


def test_micro_manager_s_names_and_time_steps(data):
    stack = io.read(locate(data, "micromanager_two_positions.ome.tif"), lazy=True)
    assert (stack.series_names, stack.time_step) == ({0: "Pos0", 1: "Pos1"}, 5)
    ndtiff = io.read(locate(data, "ndtiff_multichannel"), lazy=True)
    assert ndtiff.channel_names == ("DAPI", "FITC")
    assert ndtiff.time_step == pytest.approx(0.4, abs=0.01)
    assert "NDTiff.index" in [file.name for file in ndtiff.files]


def test_an_oif_folder_is_read_as_the_oib_it_came_from(data, tmp_path):
    packed = io.read(locate(data, "olympus.oib"))
    pytest.importorskip("oiffile").oib2oif(packed.files[0], str(tmp_path), verbose=0)
    image = io.read(next(tmp_path.glob("*.oif")))
    np.testing.assert_array_equal(image.data, packed.data)
    assert image.optics == packed.optics
    assert set(tmp_path.rglob("*.tif")) < set(image.files)


@pytest.mark.parametrize("lost", [(8, 9, 10), (4,)])
def test_frames_that_an_nd2_file_lacks_never_become_zeros(data, tmp_path, lost):
    whole = locate(data, "nikon_zstack.nd2")
    raw = whole.read_bytes()
    for frame in lost:  # The map of chunks comes last. Under another name, a chunk is no frame.
        head, _, tail = raw.rpartition(f"ImageDataSeq|{frame}!".encode())
        raw = head + f"ImageLostSeq|{frame}!".encode() + tail
    (tmp_path / "a.nd2").write_bytes(raw)
    if lost == (4,):
        with pytest.raises(InputError, match="1 of its 11 planes are missing"):
            io.read(tmp_path / "a.nd2")
        return
    with pytest.warns(RestorationWarning, match="8 of its 11 planes"):
        np.testing.assert_array_equal(io.read(tmp_path / "a.nd2").data, io.read(whole).data[:8])
