"""PSFs as users have them, with a given weight."""

import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv import RestorationWarning, io, psf, restore
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv.simulate import relative_error

pytestmark = pytest.mark.filterwarnings("error::acquire_deconv.RestorationWarning")
WHOLE_NUMBERS = np.rint(1e4 * psf.gaussian(1.2, shape=(9, 9)))
PSF = WHOLE_NUMBERS / WHOLE_NUMBERS.sum()
SCENE = np.pad(np.full((10, 12), 180.0), 9) + 20
COUNTS = np.random.default_rng(0).poisson(ndimage.convolve(SCENE, PSF))
L_SHAPE = np.array([[0, 0, 1, 0, 0], [0, 0, 1, 0, 0], [0, 0, 3, 1, 1], [0, 0, 0, 0, 0]])


def restored(blur, **keywords):
    return restore(COUNTS, blur, weight=0.02, **keywords).image


@pytest.fixture(scope="module")
def usual():
    return restored(PSF)


@pytest.mark.parametrize("boundary", ["open", "periodic", "reflect"])
@pytest.mark.parametrize("shape", [(20, 21), (23, 18)])
@pytest.mark.parametrize("blur", [PSF, psf.gaussian(1.2, shape=(8, 6)), np.ones((2, 2)), L_SHAPE])
def test_a_point_stays_where_it_is(blur, shape, boundary):
    image = np.zeros(shape)
    top, left = 10 - blur.shape[0] // 2, 9 - blur.shape[1] // 2
    image[top : top + blur.shape[0], left : left + blur.shape[1]] = 1e4 * blur / blur.sum()
    result = restore(image, blur, weight=1e-3, boundary=boundary).image
    np.testing.assert_allclose(ndimage.center_of_mass(result), (10, 9), atol=0.05)
    assert result[10, 9] > 0.8 * 1e4


@pytest.mark.parametrize(
    "blur", [1e-300 * PSF, 1e300 * PSF, WHOLE_NUMBERS.astype(">u2"), PSF.tolist(), np.pad(PSF, 60)]
)
def test_scale_type_and_padding_change_neither_the_result_nor_the_work(blur, usual):
    assert relative_error(restored(blur), usual) < 1e-5
    assert prepare_psf(blur, 2, None).values.shape == (9, 9)


def test_a_psf_deeper_than_the_stack():
    blur = psf.gaussian((2, 1, 1), shape=(15, 5, 5))
    mean = ndimage.convolve(np.broadcast_to(SCENE, (3, *SCENE.shape)), blur)
    counts = np.random.default_rng(0).poisson(mean)
    image = restore(counts, blur, weight=0.05).image
    assert relative_error(image[1], SCENE) < 0.5 * relative_error(counts[1], SCENE)


@pytest.mark.parametrize("padding", [3, (4, 3)])
def test_a_psf_centred_on_the_corner_is_moved(padding, usual):
    with pytest.warns(RestorationWarning, match="corner.*psf_center"):
        assert relative_error(restored(np.fft.ifftshift(np.pad(PSF, padding))), usual) < 1e-5


def test_a_psf_off_centre_names_the_option_that_mends_it(usual):
    blur = np.pad(PSF, ((0, 8), (6, 0)))
    with pytest.warns(RestorationWarning, match=r"peaks at \(4, 10\).*psf_center"):
        restored(blur, max_iter=1)
    for center in ("peak", "centroid", (4, 10)):
        assert relative_error(restored(blur, psf_center=center), usual) < 1e-5


def test_a_centre_between_pixels_is_kept_to():
    image = np.pad(1e4 * psf.gaussian(1.5, shape=(13, 13)), 5)
    result = restore(image, PSF, weight=0.01, psf_center=(4.3, 3.6)).image
    np.testing.assert_allclose(ndimage.center_of_mass(result), (11.3, 10.6), atol=0.05)


@pytest.mark.parametrize(("level", "noise"), [(0.002, 0), (0.02, 0.004), (0.05, 0.002), (2, 0.003)])
def test_a_pedestal_is_removed(level, noise, usual):
    blur = np.pad(PSF / PSF.max(), 8) + np.random.default_rng(0).normal(level, noise, (25, 25))
    with pytest.warns(RestorationWarning, match="pedestal.*removed"):
        assert relative_error(restored(blur), usual) < 0.03


@pytest.mark.parametrize(
    "blur",
    [
        psf.gaussian(1.5, shape=(11, 11)) + 0.005,
        np.pad(PSF / PSF.max(), 8) + np.random.default_rng(0).gamma(3, 0.007, (25, 25)),
    ],
)
def test_a_doubtful_pedestal_is_left_with_a_warning(blur):
    prepared = prepare_psf(blur, 2, None)
    assert "if that is background, subtract it" in prepared.notes[0]
    np.testing.assert_allclose(prepared.values, blur / blur.sum())


def test_small_negatives_are_set_to_zero(usual):
    blur = np.pad(PSF, 1, constant_values=((-1e-4, 0), (0, 0)))
    with pytest.warns(RestorationWarning, match="negative values"):
        assert relative_error(restored(blur), usual) < 1e-5


def good_psfs():
    optics = psf.Microscope(
        na=1.4, wavelength=520, immersion_index=1.515, excitation=488, pinhole=1
    )
    for shape in ((7, 7, 7), (9, 21, 21), (31, 15, 15)):
        for spacing in ((0.3, 0.1, 0.1), (0.1, 0.04, 0.04)):
            yield from (
                kind(optics, spacing, shape=shape) for kind in (psf.widefield, psf.confocal)
            )
    for width in (1.5, 2.2, 3, 5):
        for side in (7, 10, 15, 33):
            yield from (psf.gaussian([width] * n, shape=[side] * n) for n in (1, 2, 3))
            yield from (kind(width, shape=(side, side)) for kind in (psf.moffat, psf.airy))
    yield from (psf.disk(4), psf.motion(11, 30), psf.motion(10), np.ones((9, 9)))


def test_a_good_psf_is_not_questioned_however_tightly_it_is_cut():
    for blur in good_psfs():
        assert prepare_psf(blur, blur.ndim, None).notes == (), blur.shape


@pytest.mark.parametrize(
    "name", ["bars/psf.tif", "confocal_grid/psf.tif", "fermi_gc/psf.fits.gz", "ball3d/psf.tif"]
)
def test_published_psfs_have_no_pedestal(data, name):
    blur = io.read(data / "with_psf" / name).data
    assert not any("pedestal" in note for note in prepare_psf(blur, blur.ndim, "peak").notes)


def spot(size, y, x, sigma=1.4):
    rows, columns = np.indices((size, size))
    return np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / 2 / sigma**2)


@pytest.mark.parametrize("centre", [(9.5, 9.5), (9, 9), (10, 9.5)])
def test_another_program_s_centre_is_adopted_unless_the_problem_is_stated(centre):
    image = np.random.default_rng(0).poisson(10 + 5000 * spot(25, 12, 12))
    with pytest.warns(RestorationWarning, match="taken for its middle"):
        result = restore(image, spot(20, *centre))
    np.testing.assert_allclose(ndimage.center_of_mass(result.image[8:17, 8:17]), 4, atol=0.05)
    with pytest.warns(RestorationWarning, match="result is shifted"):
        stated = restore(image, spot(20, *centre), weight=0.01, max_iter=5).image
    meant = restore(image, spot(20, *centre), weight=0.01, max_iter=5, psf_center=(10, 10)).image
    np.testing.assert_array_equal(stated, meant)
    assert prepare_psf(spot(20, *centre), 2, None, rules=1, recenters=True).values.argmax() == (
        prepare_psf(spot(20, *centre), 2, (10, 10)).values.argmax()
    )


def test_a_peak_one_pixel_off_in_an_odd_array_may_be_meant():
    [note] = prepare_psf(spot(21, 9, 10), 2, None, recenters=True).notes
    assert "centred at (9.0, 10.0), not at its middle (10, 10)" in note


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("clip", [False, True])
@pytest.mark.parametrize(
    "truth", [psf.moffat(3, 3, shape=(41, 41)), psf.gaussian((2, 2, 2), shape=(25,) * 3)]
)
def test_noisy_wings_add_no_light(truth, clip, seed):
    noisy = truth + np.random.default_rng(seed).normal(0, 0.004 * truth.max(), truth.shape)
    prepared = prepare_psf(np.maximum(noisy, 0) if clip else noisy, truth.ndim, None)
    assert "noise in the PSF's wings was removed" in prepared.notes[0]
    assert prepared.values.max() == pytest.approx(truth.max(), rel=0.04)


def test_the_few_photons_of_a_simulated_wing_are_kept():
    photons = np.random.default_rng(0).poisson(3e4 * psf.moffat(4, 1.5, shape=(41, 41)))
    prepared = prepare_psf(photons, 2, None)
    np.testing.assert_allclose(prepared.values, photons / photons.sum())


def test_a_second_bead_is_named_but_twin_lobes_are_not():
    crop = spot(31, 15, 15) + 0.6 * spot(31, 27, 25)
    assert "second peak at (27, 25)" in prepare_psf(crop, 2, "peak").notes[0]
    assert prepare_psf(crop + 0.6 * spot(31, 3, 5), 2, "peak").notes == ()


@pytest.mark.parametrize("center", ["peak", "centroid"])
def test_a_psf_on_the_corner_is_moved_before_its_centre_is_sought(center, usual):
    with pytest.warns(RestorationWarning, match="corner"):
        assert relative_error(restored(np.fft.ifftshift(PSF), psf_center=center), usual) < 1e-5


def test_a_single_plane_takes_the_plane_of_focus(usual):
    with pytest.warns(RestorationWarning, match=r"plane of focus \(1\)"):
        assert relative_error(restored([0.5 * PSF, PSF, 0.2 * PSF]), usual) < 1e-5
