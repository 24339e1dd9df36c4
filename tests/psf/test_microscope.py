from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy.integrate import quad
from scipy.signal import fftconvolve
from scipy.special import j0, j1

from acquire_deconv import InputError, RestorationWarning
from acquire_deconv.psf import Field, Microscope, confocal, disk, fwhm, measure, widefield
from benchmarks.widefield import optics

OIL = Microscope(na=1.4, wavelength=520, immersion_index=1.515, excitation=488, pinhole=1)
POINT = 1e-4  # a pixel so small that integrating over it changes nothing


def on_axis(model, microscope, step, planes):
    with pytest.warns(RestorationWarning, match="pixels wide"):
        line = model(microscope, (step, POINT, POINT), shape=(planes, 1, 1)).ravel()
    return line / line.max()


@pytest.mark.parametrize("pixel", [(0.02, 0.02), (0.1, 0.16), (0.4, 0.4)])
def test_the_focal_plane_is_the_airy_pattern_integrated_over_the_pixel(pixel):
    y, x = ((np.arange(15 * 80) + 0.5 - 7.5 * 80) / 80 * step for step in pixel)
    v = 2 * np.pi * 1.4 / 0.52 * np.hypot(y[:, None], x)
    exact = ((j1(v) / v) ** 2).reshape(15, 80, 15, 80).sum(axis=(1, 3))
    kernel = widefield(OIL, pixel, shape=(15, 15))
    np.testing.assert_allclose(kernel, exact / exact.sum(), atol=1e-4 * kernel.max())


def test_the_axis_follows_the_sinc_at_a_low_na():
    z = (np.arange(41) - 20) * 6.0
    line = on_axis(widefield, Microscope(na=0.1, wavelength=500, immersion_index=1), 6.0, 41)
    np.testing.assert_allclose(line, np.sinc(z * 0.1**2 / (2 * 0.5)) ** 2, atol=3e-3)


def test_the_axis_follows_the_exact_integral_at_a_high_na():
    # With w = n cos θ the field is ∫ w exp(i k z w) dw, which is elementary.
    kz = 2 * np.pi / 0.52 * (np.arange(41) - 20 + 1e-4) * 0.1
    w = np.array([[1.515], [np.sqrt(1.515**2 - 1.4**2)]])
    exact = np.abs(np.diff(np.exp(1j * kz * w) * (1 - 1j * kz * w) / kz**2, axis=0))[0] ** 2
    np.testing.assert_allclose(on_axis(widefield, OIL, 0.1, 41), exact / exact.max(), atol=1e-4)


def test_index_mismatch_matches_the_gibson_lanni_integral():
    def intensity(z, r):
        def field(rho):
            path = 8 * np.sqrt(1.42**2 - (1.4 * rho) ** 2)
            path -= z * np.sqrt(1.515**2 - (1.4 * rho) ** 2)
            return j0(k * 1.4 * r * rho) * np.exp(1j * k * path) * rho

        return abs(quad(field, 0, 1, complex_func=True, limit=200)[0]) ** 2

    k = 2 * np.pi / 0.52
    focus = max(np.arange(8, 11, 0.01), key=lambda z: intensity(z, 0))
    exact = np.array([[intensity(focus + z, r) for r in (0, 0.2)] for z in np.arange(-4, 5) * 0.3])
    deep = replace(OIL, sample_index=1.42, depth=8)
    kernel = widefield(deep, (0.3, 0.005, 0.005), shape=(9, 1, 81))[:, 0, [40, 80]]
    np.testing.assert_allclose(kernel / kernel.max(), exact / exact.max(), atol=0.01)
    # The outer rays focus at a greater stage travel, so the tail is on that side.
    axis = on_axis(widefield, deep, 0.3, 41)
    assert axis[25:].sum() > 3 * axis[:16].sum()


def test_depth_changes_nothing_where_the_indices_match():
    matched = replace(OIL, sample_index=1.515, depth=30)
    voxel = (0.3, 0.1, 0.1)
    np.testing.assert_allclose(widefield(matched, voxel), widefield(OIL, voxel), atol=1e-9)


def test_every_widefield_plane_carries_the_same_light():
    dry = Microscope(na=0.85, wavelength=520, immersion_index=1)
    planes = widefield(dry, (0.3, 0.13, 0.13)).sum(axis=(1, 2))
    assert planes.min() > 0.98 * planes.max()


@pytest.mark.parametrize("pinhole", [0.01, 1, 3])
def test_confocal_is_the_laser_focus_times_the_emission_seen_through_the_pinhole(pinhole):
    voxel, shape = (0.3, 0.008, 0.008), (5, 61, 61)
    hole = disk(pinhole * 0.61 * 0.52 / 1.4 / voxel[1])
    hole = np.pad(hole, 90 - len(hole) // 2)
    emitted = widefield(OIL, voxel, shape=(5, 241, 241))
    laser = widefield(replace(OIL, wavelength=488), voxel, shape=shape)
    exact = laser * fftconvolve(emitted, hole[None], mode="valid")
    kernel = confocal(replace(OIL, pinhole=pinhole), voxel, shape=shape)
    np.testing.assert_allclose(kernel, exact / exact.sum(), atol=1e-3 * kernel.max())


@pytest.mark.parametrize("model", [widefield, confocal])
@pytest.mark.parametrize("shape", [None, (10, 16, 21)])
def test_an_aberrated_psf_is_centred_on_its_best_focus(model, shape):
    kernel = model(replace(OIL, sample_index=1.333, depth=5), (0.2, 0.1, 0.1), shape=shape)
    assert np.unravel_index(kernel.argmax(), kernel.shape) == tuple(n // 2 for n in kernel.shape)
    assert kernel.sum() == pytest.approx(1)
    assert kernel.min() >= 0


def test_the_model_resembles_a_real_bead(data):
    bead = measure(tifffile.imread(data / "with_psf" / "beads" / "widefield_bead_na085.tif"))
    dry = Microscope(na=0.85, wavelength=520, immersion_index=1)
    model = widefield(dry, (0.3, 0.13, 0.13), shape=bead.psf.shape)
    assert np.corrcoef(model.ravel(), bead.psf.ravel())[0, 1] > 0.9
    # A real bead has a size and a real objective has aberrations; both only widen the image.
    assert all(1 < real / ideal < 1.35 for real, ideal in zip(bead.fwhm, fwhm(model), strict=True))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: replace(OIL, immersion_index=1.0), "impossible"),
        (lambda: replace(OIL, wavelength=0.52), "in nm"),
        (lambda: replace(OIL, depth=-1), "depth"),
        (lambda: replace(OIL, pinhole=50), "Airy units"),
        (lambda: confocal(replace(OIL, pinhole=None), 0.1), "pinhole"),
        (lambda: widefield(OIL, (300, 130, 130)), "in µm"),
        (lambda: widefield(OIL, (3e-7, 1e-7, 1e-7)), "units"),
        (lambda: widefield(OIL, (0.3, 0.1, 0.1), shape=(5, 5)), "shape"),
    ],
)
def test_impossible_optics_and_slips_of_units_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize(("model", "laser"), [(widefield, None), (confocal, 0.488)])
@pytest.mark.parametrize("spherical", [-0.6, 0.4])
def test_spherical_aberration_matches_the_angular_spectrum(model, laser, spherical):
    truth = optics.point_spread(optics.Objective(1.3, spherical, excitation=laser), 5, 96)
    truth = truth[:, 38:59, 38:59]
    ours = model(replace(OIL, na=1.3, spherical=spherical), optics.VOXEL, shape=truth.shape)
    assert np.abs(ours - truth / truth.sum()).max() < 0.03 * ours.max()


def test_positive_spherical_aberration_is_that_of_oil_over_water():
    def lopsidedness(**changes):
        line = on_axis(widefield, replace(OIL, na=1.2, **changes), 0.1, 41)
        return line[21:].sum() - line[:20].sum()

    assert lopsidedness(spherical=0.4) * lopsidedness(sample_index=1.33, depth=5) > 0.1


def test_a_psf_for_a_stack_joins_its_first_plane_to_its_last():
    kernel = widefield(OIL, (0.3, 0.2, 0.2), stack=(30, 12, 400))
    assert kernel.shape[0] > 2 * 30
    assert kernel.shape[1] < 2 * 12 + 30  # no wider than the frame and its margin need
    assert kernel.shape[2] // 2 * 0.2 > 29 * 0.3
    with pytest.raises(InputError, match="stack must be the shape"):
        widefield(OIL, (0.3, 0.2, 0.2), stack=(30, 12))


@pytest.mark.parametrize(("model", "laser"), [(widefield, None), (confocal, 0.488)])
def test_each_depth_has_its_own_psf_where_it_comes_to_a_focus(model, laser, tmp_path):
    water = replace(OIL, na=1.2, sample_index=1.333)
    field = model(water, optics.VOXEL, shape=(11, 21, 21), stack=(40, 64, 64))
    objective = optics.Objective(1.2, sample=1.333, excitation=laser)
    for depth in (0.5, 4, 7.5):
        focus = objective.focus(depth)
        planes = objective.planes(focus + 0.25 * np.arange(-5, 6), 96, depth)
        truth = np.roll(planes, (10, 10), (1, 2))[:, :21, :21]
        ours, middle = (field.at((at, 0, 0)) for at in (focus / 0.25, 19.5))
        misplaced = np.abs(ours - truth / truth.sum()).sum()
        assert misplaced < 0.12
        assert depth == 4 or misplaced < 0.5 * np.abs(middle - truth / truth.sum()).sum()
    field.save(tmp_path / "field.npz")  # loading checks that no mixture is negative
    assert len(Field.load(tmp_path / "field.npz").basis) <= 3


def test_a_stack_that_is_thin_or_matched_has_one_psf():
    deep = replace(OIL, na=1.2, sample_index=1.45, depth=20)
    thin = widefield(deep, optics.VOXEL, shape=(11, 21, 21), stack=(4, 64, 64))
    single = widefield(deep, optics.VOXEL, shape=(11, 21, 21))
    assert np.abs(thin - single).sum() < 0.01
    matched = widefield(replace(deep, sample_index=1.515), optics.VOXEL, stack=(9, 16, 16))
    assert isinstance(matched, np.ndarray)


@pytest.mark.parametrize(
    ("spacing", "slip"),
    [(6.5, "34 times.*camera's pixel"), ((0.1, 0.1, 0.3), "X, Y, Z"), ((20, 0.1, 0.1), "Z step")],
)
def test_an_unlikely_voxel_is_doubted(spacing, slip):
    with pytest.warns(RestorationWarning, match=slip):
        widefield(OIL, spacing, shape=(3,) * max(np.size(spacing), 2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spacing", [(2, 0.65, 0.65), (0.1, 0.1, 0.1), (0.05, 0.02, 0.02)])
def test_an_ordinary_voxel_is_not_doubted(spacing):
    widefield(OIL, spacing, shape=(3, 3, 3))
