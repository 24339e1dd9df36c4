import numpy as np
import pytest

from acquire_deconv import InputError, io
from acquire_deconv._files.maps import open_map, value_for
from acquire_deconv._files.pieces import pieces_of

IMAGE = io.Image(np.zeros((4, 3, 2, 5, 6)), "TZCYX")


@pytest.mark.parametrize(
    ("shape", "part"),
    [
        ((5, 6), np.s_[...]),
        ((3, 5, 6), np.s_[...]),
        ((2, 5, 6), np.s_[1]),
        ((3, 2, 5, 6), np.s_[:, 1]),
        ((4, 3, 2, 5, 6), np.s_[2, :, 1]),
    ],
)
def test_a_bare_map_holds_along_the_axes_that_it_lacks(tmp_path, shape, part):
    values = np.random.default_rng(0).random(shape)
    np.save(tmp_path / "map.npy", values)
    opened = open_map("background", str(tmp_path / "map.npy"), IMAGE)
    piece = pieces_of(IMAGE, 1, "ZYX")[2]
    found = np.asarray(value_for(opened, piece))
    np.testing.assert_array_equal(*np.broadcast_arrays(found, values[part]))


@pytest.mark.parametrize("shape", [(6, 5), (1, 6), (7, 5, 6)])
def test_a_map_of_another_shape_is_refused(tmp_path, shape):
    np.save(tmp_path / "map.npy", np.ones(shape))
    with pytest.raises(InputError, match=r"--mask .* does not fit"):
        open_map("mask", str(tmp_path / "map.npy"), IMAGE)
