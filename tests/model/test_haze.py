"""A wide PSF as a core and a coarse haze, against SciPy's convolution with the whole of it."""

import pickle

import numpy as np
import pytest
from scipy import signal

from acquire_deconv import psf
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv._forward.wide import economical
from acquire_deconv.model import Convolution

SHAPE = (12, 30, 37)
LENS = psf.Microscope(na=1.3, wavelength=520, immersion_index=1.515)


@pytest.fixture(scope="module")
def wide():
    return prepare_psf(psf.widefield(LENS, (0.3, 0.11, 0.11), shape=(39, 97, 101)), 3, None)


@pytest.fixture(scope="module")
def blur(wide):
    return economical(wide, SHAPE).blur(SHAPE, (0, 0, 0), "open", np.float64)


def whole(wide, blur, image):
    """The scene goes on sideways as it is at its rim, and is dark above and below."""
    sides = zip(wide.center, blur.frame, strict=True)
    axial, *lateral = [(at - part.start,) * 2 for at, part in sides]
    scene = np.pad(np.pad(image, [(0, 0), *lateral], "edge"), [axial, (0, 0), (0, 0)])
    return signal.fftconvolve(scene, wide.values, "valid")


@pytest.mark.parametrize("place", [(6, 15, 18), (0, 1, 35), (11, 22, 5)])
def test_a_point_keeps_its_image_and_its_light(wide, blur, place):
    point = np.zeros(blur.image_shape)
    point[blur.frame][place] = 1
    split, exact = blur.forward(point), whole(wide, blur, point)
    assert np.abs(split - exact).max() < 0.002 * exact.max()
    assert split.sum() == pytest.approx(exact.sum(), rel=0.01)
    assert split.min() > -1e-12


def test_a_thick_specimen_keeps_its_haze(wide, blur):
    scene = np.random.default_rng(0).random(blur.image_shape) + np.linspace(
        0, 3, blur.image_shape[2]
    )
    np.testing.assert_allclose(blur.forward(scene), whole(wide, blur, scene), rtol=0.02)
    assert np.prod(blur.image_shape) < 0.2 * np.prod(np.add(SHAPE, wide.values.shape) - 1)


def test_the_adjoint_is_exact_also_after_pickling(blur):
    random = np.random.default_rng(0)
    image, data = random.random(blur.image_shape), random.random(SHAPE)
    back = pickle.loads(pickle.dumps(blur)).adjoint(data)
    assert np.vdot(blur.forward(image), data) == pytest.approx(np.vdot(image, back), rel=1e-12)


@pytest.mark.parametrize("center", [(0, 1), (4, 0), (10, 2)])
@pytest.mark.parametrize("planes", [0, 2, 30])
def test_a_bounded_margin_is_a_dark_one(center, planes):
    random = np.random.default_rng(0)
    taps = random.random((11, 3))
    full, bounded = (Convolution(taps, (4, 5), center=center) for _ in range(2))
    image = random.random(bounded._bound_margins(planes).image_shape)
    scene, first = np.zeros(full.image_shape), full.frame[0].start - bounded.frame[0].start
    scene[first : first + len(image)] = image
    np.testing.assert_allclose(bounded.forward(image), signal.convolve(scene, taps, "valid"))


@pytest.mark.parametrize(("box", "is_bounded"), [((81, 65, 65), True), ((25, 97, 97), False)])
def test_a_deeper_stack_needs_wide_margins_only_if_the_psf_ends_while_bright(box, is_bounded):
    prepared = prepare_psf(psf.widefield(LENS, (0.3, 0.11, 0.11), shape=box), 3, None)
    assert (economical(prepared, (60, 64, 64)).margins[0] < box[0] - 1) == is_bounded


def test_compact_and_flat_psfs_are_left_alone():
    for values in (psf.gaussian((3, 2, 2)), psf.moffat(3, 2, shape=(151, 151))):
        prepared = prepare_psf(values, values.ndim, None)
        assert economical(prepared, SHAPE[-values.ndim :]) is prepared
