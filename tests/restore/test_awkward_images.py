"""Images that break other deconvolution tools, restored with a given weight."""

import numpy as np
import pytest
from scipy import ndimage, signal

from acquire_deconv import InputError, RestorationWarning, psf, restore
from acquire_deconv.simulate import relative_error
from tests.solvers.reference import Case

pytestmark = pytest.mark.filterwarnings("error::acquire_deconv.RestorationWarning")
PSF, WEIGHT = psf.gaussian(1.3, shape=(9, 9)), 0.02
both_methods = pytest.mark.parametrize("method", ["auto", "acquire"])


def observed(scene, blur=PSF):
    return np.random.default_rng(0).poisson(ndimage.convolve(scene, blur, mode="nearest"))


SCENE = np.full((40, 44), 20.0)
SCENE[8:20, 10:30], SCENE[26:34, 6:16] = 150, 80
COUNTS = observed(SCENE).astype(np.float32)


def restored(image, blur=PSF, **keywords):
    return restore(image, blur, **{"weight": WEIGHT} | keywords).image


@pytest.fixture(scope="module")
def usual():
    return restored(COUNTS)


def far_from(row, column, distance=7):
    return np.hypot(*(np.indices(SCENE.shape) - np.reshape([row, column], (2, 1, 1)))) > distance


def test_the_usual_result_is_nearer_the_scene_than_the_data_are(usual):
    assert relative_error(usual, SCENE) < 0.5 * relative_error(COUNTS, SCENE)


@both_methods
def test_exact_zeros_around_a_bright_block(method):
    scene = np.pad(np.full((8, 8), 1e4), 16)
    image = restored(observed(scene), method=method, tol=0, max_iter=300)
    assert image.min() >= 0
    assert relative_error(image, scene) < 0.15


@both_methods
def test_a_twentieth_of_a_photon_a_pixel(method):
    counts = observed(np.full((48, 48), 0.05))
    image = restored(counts, method=method, weight=3)
    assert image.min() >= 0
    assert image.mean() == pytest.approx(counts.mean(), rel=0.3)


@both_methods
@pytest.mark.parametrize("level", [0, 7])
def test_a_constant_image_is_its_own_restoration(level, method):
    result = restore(np.full((20, 21), level), PSF, weight=WEIGHT, method=method)
    assert result.converged
    np.testing.assert_allclose(result.image, level, rtol=1e-3, atol=1e-6)


def test_non_finite_pixels_and_a_dead_column_are_counted_and_filled(usual):
    image = COUNTS.copy()
    image[:, 38], image[14, 20], image[2, 2] = np.nan, np.inf, -np.inf
    with pytest.warns(RestorationWarning, match="42 NaN or infinite pixels"):
        filled = restored(image)
    assert relative_error(filled, usual) < 0.02
    assert filled[:, 38].mean() == pytest.approx(20, rel=0.1)
    assert filled[14, 20] == pytest.approx(150, rel=0.1)


def read_only(array):
    array.setflags(write=False)
    return array


@pytest.mark.parametrize(
    "stored",
    [
        *(COUNTS.astype(dtype) for dtype in ("u1", "u2", ">i2", "i8", "f2", ">f4")),
        np.asfortranarray(COUNTS),
        read_only(COUNTS.copy()),
        np.repeat(COUNTS[::-1], 2, axis=1)[::-1, ::2],
        np.ma.masked_array(COUNTS.copy(), False),
    ],
)
def test_the_same_counts_however_stored_give_the_same_result(stored, usual):
    np.testing.assert_array_equal(restored(stored), usual)
    np.testing.assert_array_equal(stored, COUNTS)


def test_a_masked_array_is_masked_and_no_argument_is_modified():
    mask, blur, background = ~far_from(14, 20, 2), 3 * PSF, np.ones_like(COUNTS)
    image, start = np.ma.masked_array(np.where(mask, 1e9, COUNTS), mask), COUNTS + 1
    arguments = image.data, mask, blur, background, start
    before = [array.copy() for array in arguments]
    np.testing.assert_array_equal(
        restored(image, blur, background=background, x0=start),
        restored(COUNTS, blur, background=background, x0=start, mask=mask),
    )
    assert all(map(np.array_equal, arguments, before))


@pytest.mark.parametrize("regularizer", ["tv", "hessian", "tgv", "roughness"])
@pytest.mark.parametrize("factor", [1e-30, 1e-6, 1e6, 1e30])
def test_the_result_scales_with_the_image(factor, regularizer):
    scaled = restored(COUNTS * factor, regularizer=regularizer) / factor
    assert relative_error(scaled, restored(COUNTS, regularizer=regularizer)) < 1e-4


def test_a_spot_sharpens_past_the_range_of_its_type():
    spot = np.rint(100 + np.pad(PSF, 10) * 59900 / PSF.max()).astype(np.uint16)
    image = restored(spot, weight=1e-3)
    assert image.max() > 4 * 65535
    assert image.sum() == pytest.approx(spot.sum(), rel=0.01)


def test_channels_keep_their_ratio(usual):
    image = restored(np.stack([COUNTS, 5 * COUNTS], -1).astype(np.uint16), channel_axis=-1)
    np.testing.assert_allclose(image, np.stack([usual, 5 * usual], -1), rtol=1e-3)


def test_negative_pixels_do_not_raise_the_background():
    scene = np.pad(np.full((10, 10), 200.0), 27)
    image = observed(scene + 100).astype(np.float32) - 100
    with pytest.warns(RestorationWarning, match="negative pixels.*subtracted"):
        result = restored(image, weight=0.1)
    sky = ndimage.maximum_filter(scene, 13) == 0
    assert result[sky].mean() < 0.2 * np.maximum(image[sky], 0).mean()
    assert result[~sky].sum() == pytest.approx(scene.sum(), rel=0.05)


@pytest.mark.parametrize(("height", "method"), [(6e4, "auto"), (6e4, "acquire"), (1e7, "auto")])
def test_a_hot_pixel_leaves_the_rest_of_the_frame_alone(usual, height, method):
    image, rest = COUNTS.copy(), far_from(32, 36, 10)
    image[32, 36] = height
    with pytest.warns(RestorationWarning, match="1 hot pixel"):
        result = restored(image, method=method)
    assert relative_error(result[rest], usual[rest]) < 0.02


def test_saturated_pixels_are_not_believed():
    scene = SCENE.copy()
    scene[31, 33] += 1e5
    image, rest = np.minimum(observed(scene), 4095), far_from(31, 33)
    with pytest.warns(RestorationWarning, match="9 saturated pixels"):
        result = restored(image, saturation=4095, weight=0.002)
    assert (image - SCENE)[~rest].sum() < 0.8e5
    assert (result - SCENE)[~rest].sum() == pytest.approx(1e5, rel=0.1)
    without = restored(observed(SCENE), weight=0.002)
    assert relative_error(result[rest], SCENE[rest]) < 1.3 * relative_error(
        without[rest], SCENE[rest]
    )


def test_light_from_outside_the_frame_neither_rings_nor_wraps():
    scene = np.full((48, 48), 50.0)
    scene[14:34, :3] = 5000
    error = np.abs(restored(signal.convolve(scene, PSF, "valid"), weight=1e-3) - 50)
    assert error.max() < 0.02 * 5000
    assert error[:, 4:].max() < 0.002 * 5000
    assert error[:, 20:].max() < 0.01


def test_a_bead_cut_by_the_top_plane_stays_there():
    blur, scene = psf.gaussian((1.5, 1, 1), shape=(9, 5, 5)), np.full((20, 20, 20), 10.0)
    scene[3:6, 9:12, 9:12] = 3000
    image = restored(signal.convolve(scene, blur, "valid"), blur, weight=1e-3)
    assert image[0, 8, 8] == pytest.approx(3000, rel=0.3)
    assert np.abs(image[5:] - 10).max() < 0.001 * 3000
    assert np.abs(image[-2:] - 10).max() < 0.1


@pytest.mark.parametrize("boundary", ["open", "periodic", "reflect"])
@pytest.mark.parametrize("shape", [(37, 41), (97,), (1, 53), (53, 1), (7, 1, 31), (1,), (1, 1, 1)])
def test_any_shape(shape, boundary):
    blur = psf.gaussian([1.0] * len(shape), shape=[5 if n > 1 else 1 for n in shape])
    counts = observed(np.full(shape, 400.0), blur)
    image = restored(counts, blur, weight=0.2, boundary=boundary)
    assert image.shape == shape
    assert image.mean() == pytest.approx(counts.mean(), rel=0.01)
    assert image.std() <= 0.5 * counts.std()


@both_methods
@pytest.mark.parametrize("weight", [1e-6, 1e-3, 1, 100])
def test_a_run_converges_to_the_minimiser_at_any_weight(weight, method):
    case = Case(boundary="reflect", weight=weight)
    stated = {"boundary": "reflect", "background": 1, "smoothing": case.smoothing(True)}
    result = restore(case.data.astype(np.float32), case.psf, weight=weight, method=method, **stated)
    assert result.converged
    assert relative_error(result.image, case.optimum(True)[1]) < 0.01


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"image": np.empty((0, 5))}, "image is empty"),
        ({"image": 3.0}, "image must have 1 to 3"),
        ({"image": np.ones((2, 2, 2, 2))}, "image must have 1 to 3.*channel_axis"),
        ({"image": COUNTS + 1j}, "image must hold real numbers"),
        ({"image": "cells.tif"}, "image must hold real numbers"),
        ({"image": [[1, 2], [3]]}, "image is not an array"),
        ({"image": COUNTS * np.nan}, "image has no good pixels"),
        ({"image": COUNTS.astype(float) * 1e200, "dtype": "float32"}, "do not fit float32"),
        ({"psf": 0 * PSF}, "psf is all zero"),
        ({"psf": PSF * np.nan}, "psf has NaN"),
        ({"psf": -PSF}, "psf is mostly negative"),
        ({"psf": PSF[0]}, "psf has 1 dimensions and the image has 2"),
        ({"psf_center": (4, 9)}, "psf_center"),
        ({"weight": -1}, "weight must not be negative"),
        ({"weight": np.nan}, "weight must be a finite number"),
        ({"weight": "best"}, "weight must be a number"),
        ({"background": -1}, "background must not be negative"),
        ({"background": [[1, 2], [3]]}, "background is not an array"),
        ({"mask": np.ones((3, 3), bool)}, "mask has shape"),
        ({"x0": -COUNTS}, "x0 must be finite and not negative"),
        ({"spacing": (1, 0)}, "spacing must be positive"),
        ({"channel_axis": 2}, "channel_axis"),
        ({"max_iter": 0}, "max_iter"),
        ({"threads": 0}, "threads"),
        ({"dtype": "uint16"}, "dtype"),
    ],
)
def test_bad_input_is_refused_by_name(keywords, cause):
    with pytest.raises(InputError, match=cause):
        restore(**{"image": COUNTS, "psf": PSF, "weight": WEIGHT} | keywords)
