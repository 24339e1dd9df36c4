import pickle
import sys

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

from acquire_deconv import InputError, io

VALUES = np.arange(5 * 6 * 7, dtype=np.uint16).reshape(5, 6, 7) * 300


@pytest.fixture(scope="module")
def lazy_arrays(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lazy")
    np.save(folder / "rows.npy", VALUES.astype(">u2"))
    np.save(folder / "columns.npy", np.asfortranarray(VALUES))
    return [io.read(path, lazy=True).data for path in folder.iterdir()]


@settings(derandomize=True, deadline=None, database=None)
@given(key=basic_indices(VALUES.shape), which=st.integers(0, 1))
def test_lazy_slicing_is_numpy_slicing(lazy_arrays, key, which):
    np.testing.assert_array_equal(lazy_arrays[which][key], VALUES[key], strict=True)


def test_a_lazy_array_pickles_without_its_pixels_and_survives_a_change_of_folder(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.ones((500, 500)))
    packed = pickle.dumps(io.read("a.npy", lazy=True))
    monkeypatch.chdir(tmp_path.parent)
    assert len(packed) < 2000
    assert pickle.loads(packed).data[:10].sum() == 5000


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]), allow_pickle=True)
    (tmp_path / "renamed.npy").write_bytes(pickle.dumps(VALUES))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="pickled"):
            io.read(path)


def test_an_npy_header_that_claims_100_terabytes(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (5_000_000, 5_000_000)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="truncated: its header describes 100 TB"):
        io.read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("values", "cause"),
    [(np.ones((3, 3), complex), "real numbers"), (np.ones((0, 3)), "no image"), (1, "no image")],
)
def test_arrays_that_are_not_images(tmp_path, values, cause):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=cause):
        io.read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.tif", None, "No such file"),
        ("a.tif", b"", "empty"),
        ("a.tif", b"<html>Not found</html>", "damaged or of another format"),
        ("a.docx", b"PK..", "unknown format"),
    ],
)
def test_files_that_are_not_images(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        io.read(tmp_path / name)


@pytest.mark.parametrize(("name", "module"), [("a.nd2", "nd2"), ("a.czi", "czifile")])
def test_a_missing_extra_names_the_install_command(tmp_path, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(b"anything")
    with pytest.raises(InputError, match=r'pip install "acquire-deconv\[formats\]"'):
        io.read(tmp_path / name)


def test_named_arrays_are_series(tmp_path):
    arrays = {"level": 3, "label": "text", "counts": VALUES, "psf": VALUES[0]}
    np.savez(tmp_path / "a.npz", **arrays)
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    for name, axes in ("a.npz", "ZYX"), ("a.mat", "YXZ"):
        image = io.read(tmp_path / name)
        assert (image.axes, image.series_names) == (axes, {0: "counts", 1: "psf"})
        np.testing.assert_array_equal(image.data, VALUES)
        np.testing.assert_array_equal(io.read(tmp_path / name, "psf").data, VALUES[0])


def test_matlab_7_3(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("counts", data=VALUES.T).attrs["MATLAB_class"] = np.bytes_("uint16")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    np.testing.assert_array_equal(io.read(tmp_path / "a.mat").data, VALUES)


def test_png_keeps_16_bit_colour_and_drops_transparency(tmp_path):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(VALUES[..., :4].copy()))
    image = io.read(tmp_path / "a.png")
    assert (image.axes, image.notes) == ("YXS", ("the transparency channel is left out",))
    np.testing.assert_array_equal(image.data, VALUES[..., :3], strict=True)


def test_jpeg_comes_with_a_caution(tmp_path):
    PIL.Image.new("L", (16, 8), 77).save(tmp_path / "a.jpg")
    image = io.read(tmp_path / "a.jpg")
    np.testing.assert_array_equal(image.data, np.full((8, 16), 77))
    assert "JPEG" in image.notes[0]


def test_mrc(tmp_path):
    pytest.importorskip("mrcfile").write(tmp_path / "a.mrc", VALUES, voxel_size=(10, 20, 30))
    image = io.read(tmp_path / "a.mrc")
    assert (image.axes, image.spacing) == ("ZYX", (0.003, 0.002, 0.001))
    np.testing.assert_array_equal(image.data, VALUES)


@pytest.mark.parametrize(
    ("stamp", "flags", "value"), [(b"IMOD", 0, 200), (b"IMOD", 1, -56), (b"", 0, -56)]
)
def test_imod_says_whether_its_bytes_are_signed(tmp_path, stamp, flags, value):
    path = tmp_path / "a.mrc"
    pytest.importorskip("mrcfile").write(path, np.full((2, 3, 4), -56, np.int8))
    with path.open("r+b") as file:
        file.seek(152)
        file.write(stamp.ljust(4, b"\0") + flags.to_bytes(4, "little"))
    assert io.read(path).data.max() == value


def make_ome_zarr(path, version, shape):
    zarr = pytest.importorskip("zarr")
    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    pyramid = {
        "axes": [{"name": "c"}, *({"name": name, "unit": "nanometer"} for name in "yx")],
        "datasets": [{"path": "s0", "coordinateTransformations": [{"scale": [1, 100, 50]}]}],
        "coordinateTransformations": [{"scale": [1, 2, 2]}],
    }
    ome = {"version": version, "multiscales": [pyramid]}
    group.attrs.update(ome if version == "0.4" else {"ome": ome})
    return group.create_array("s0", shape=shape, chunks=(1, 4, 4), dtype="uint16")


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr(tmp_path, version):
    make_ome_zarr(tmp_path / "a.zarr", version, VALUES.shape)[:] = VALUES
    image = pickle.loads(pickle.dumps(io.read(tmp_path / "a.zarr", lazy=True)))
    assert (image.axes, image.spacing) == ("CYX", (0.2, 0.1))
    np.testing.assert_array_equal(image.data[2, 3:, :5], VALUES[2, 3:, :5])


def test_an_image_larger_than_memory_is_refused_whole_but_opens_lazily(tmp_path):
    make_ome_zarr(tmp_path / "a.zarr", "0.5", (2, 5_000_000, 5_000_000))[1, -1, -1] = 7
    with pytest.raises(InputError, match="needs 100 TB of memory"):
        io.read(tmp_path / "a.zarr")
    assert io.read(tmp_path / "a.zarr", lazy=True).data[1, -3:, -3:].sum() == 7
