import pickle

import numpy as np
import PIL.Image
import pytest
import tifffile

from acquire_deconv import InputError, io

PLANES = np.random.default_rng(0).integers(0, 255, (12, 6, 7), dtype=np.uint8)


def fill(folder, names):
    for name, plane in zip(names, PLANES, strict=False):
        PIL.Image.fromarray(plane).save(folder / name)
    return folder


@pytest.mark.parametrize(
    ("pattern", "axes", "notes"),
    [("cell2_z{}.tif", "ZYX", 0), ("T{:03}.png", "TYX", 0), ("scan{}.tif", "ZYX", 1)],
)
def test_planes_follow_their_numbers(tmp_path, pattern, axes, notes):
    fill(tmp_path, [pattern.format(number + 1) for number in range(12)])
    (tmp_path / "log1.txt").write_text("not pixels")
    image = pickle.loads(pickle.dumps(io.read(tmp_path, lazy=True)))
    assert (image.axes, len(image.notes), len(image.files)) == (axes, notes, 12)
    np.testing.assert_array_equal(image.data[8:, 2], PLANES[8:, 2], strict=True)
    np.testing.assert_array_equal(io.read(tmp_path).data, PLANES)


def test_several_numbers_are_several_axes(tmp_path):
    image = io.read(fill(tmp_path, [f"a_z{z}_ch0{c}_t{t}.tif" for t, c, z in np.ndindex(2, 2, 3)]))
    assert image.axes == "TCZYX"
    np.testing.assert_array_equal(image.data, PLANES.reshape(2, 2, 3, 6, 7))


def test_specimens_are_series_and_strays_are_named(tmp_path):
    fill(tmp_path, [*(f"cell{n}_z{z}.tif" for n, z in np.ndindex(2, 3)), "psf.tif"])
    image = io.read(tmp_path, 1)
    np.testing.assert_array_equal(image.data, PLANES[3:6])
    assert image.series_names == {0: "cell0_z#.tif", 1: "cell1_z#.tif"}
    assert "psf.tif" in image.notes[0]


def test_numbered_stacks_are_a_time_series_with_their_voxel_size(tmp_path):
    stacks = PLANES.reshape(2, 6, 6, 7)
    for time, stack in enumerate(stacks):
        io.write(tmp_path / f"t{time}.ome.tif", io.Image(stack, "ZYX", (0.3, 0.1, 0.1), "µm"))
    image = io.read(tmp_path)
    assert (image.axes, image.spacing) == ("TZYX", (0.3, 0.1, 0.1))
    np.testing.assert_array_equal(image.data, stacks)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([], "no image files"),
        (["cat.tif", "dog.tif"], "not numbered alike"),
        (["z1.tif", "z2.tif", "z4.tif"], "lacks the numbers between 2 and 4"),
        (["c0z0.tif", "c0z1.tif", "c1z0.tif"], "lacks the file for C 1, Z 1"),
        (["z1.tif", "z01.tif", "z2.tif"], "same number"),
    ],
)
def test_folders_that_are_no_stack(tmp_path, names, cause):
    with pytest.raises(InputError, match=cause):
        io.read(fill(tmp_path, names), lazy=True)


def test_an_odd_or_damaged_plane_is_named_before_any_work(tmp_path):
    fill(tmp_path, ["z1.tif", "z2.tif"])
    tifffile.imwrite(tmp_path / "z3.tif", PLANES[0, :4])
    with pytest.raises(InputError, match=r"z3\.tif is uint8 of shape \(4, 7\)"):
        io.read(tmp_path, lazy=True)
    (tmp_path / "z3.tif").write_bytes((tmp_path / "z2.tif").read_bytes()[:-9])
    with pytest.raises(InputError, match=r"z3\.tif: .*truncated"):
        io.read(tmp_path, lazy=True)
