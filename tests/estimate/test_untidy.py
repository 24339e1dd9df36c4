"""Ordinary frames: no bright thing and no uneven sky may spoil the rest. Errors are in raw σ."""

import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv import InputError, Settings, psf, restore
from tests.detector.frames import CIGAR, blurred, clouds, radius

pytestmark = pytest.mark.filterwarnings("ignore::acquire_deconv.RestorationWarning")
SHAPE = (96, 96)
GALAXY = 100 + 300 * np.exp(-radius(SHAPE, (60, 40)) / 14)
SKY = np.full(SHAPE, 400.0)


def star(place, fwhm=3.0, shape=SHAPE):
    """A Moffat profile of β = 3 and unit flux, integrated over the pixels."""
    width = (fwhm / 2) ** 2 / (2 ** (1 / 3) - 1)
    fine = radius(np.multiply(shape, 3), np.multiply(place, 3) + 1) / 3
    profile = 2 / (np.pi * width) * (1 + fine**2 / width) ** -3
    return profile.reshape(shape[0], 3, shape[1], 3).mean(axis=(1, 3))


MOFFAT = star((15, 15), shape=(31, 31))
MOFFAT /= MOFFAT.sum()


def observed(ground, light=0.0, seed=0, blur=MOFFAT):
    return np.random.default_rng(seed).poisson(blurred(ground, blur) + light).astype(np.float32)


def excess(image, ground):
    return (image - ground) / np.sqrt(ground)


def ring(image, ground, place):
    """The lowest mean of the annuli round a place."""
    radii = np.rint(radius(ground.shape, place)).astype(int)
    return ndimage.mean(excess(image, ground), radii, range(2, 13)).min()


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def galaxy():
    return restore(observed(GALAXY), MOFFAT)


PLANET = 1e5 * (radius(SHAPE, (18, 76)) < 7)
BRIGHT = {
    "star": 1e7 * star((18.2, 76.4)),
    "trailed star": ndimage.gaussian_filter(1e6 * star((18.2, 76.4)), (0, 1)),
    "double star": 1e6 * star((17.2, 75.4)) + 4e5 * star((19.2, 76.9)),
    "planet": blurred(PLANET, MOFFAT),
}
AWAY = radius(SHAPE, (18, 76)) > 28


@pytest.mark.parametrize("name", BRIGHT)
def test_a_bright_thing_keeps_its_flux_and_leaves_the_galaxy_alone(galaxy, name):
    image = restore(observed(GALAXY, BRIGHT[name]), MOFFAT).image
    assert rms(excess(image, GALAXY)[AWAY]) < 1.4 * rms(excess(galaxy.image, GALAXY)[AWAY])
    assert ring(image, GALAXY, (18, 76)) > -1
    assert (image - GALAXY).sum() == pytest.approx(BRIGHT[name].sum(), rel=0.01)


def test_saved_settings_restore_a_planet_and_a_star_that_they_never_saw(galaxy):
    frame = observed(GALAXY, BRIGHT["planet"] + 1e5 * star((66.3, 48.6)), seed=1)
    stored = Settings.from_json(galaxy.settings.to_json())
    image = restore(frame, MOFFAT, settings=stored).image
    assert ring(image, GALAXY, (66, 49)) > -1
    errors = [rms((each - GALAXY - PLANET)[~AWAY]) for each in (image, frame)]
    assert errors[0] < 0.6 * errors[1]


def test_tiles_show_no_seam_through_a_star_or_a_planet():
    light = blurred(1e5 * (radius(SHAPE, (18, 48)) < 7), MOFFAT) + 1e6 * star((70.3, 47.6))
    frame = observed(GALAXY, light)
    whole = restore(frame, MOFFAT)
    tiled = restore(frame, MOFFAT, settings=whole.settings, tile=(96, 48)).image
    nearby = ndimage.maximum_filter(whole.image, 3)
    assert np.all(np.abs(tiled - whole.image) < 0.5 * np.sqrt(GALAXY) + 0.01 * nearby)


@pytest.mark.parametrize("size", [8, 30])
def test_a_bright_subject_on_an_empty_sky_makes_its_own_choice(size):
    scene = SKY + clouds(SHAPE, 8000) * (radius(SHAPE, (48, 48)) < size)
    assert not restore(observed(scene), MOFFAT)._plan.levels.towers


def test_light_that_the_psf_did_not_blur_has_no_say():
    scene = clouds((16, 40, 40), 10, seed=2) ** 2
    clean = observed(scene, blur=CIGAR)
    spoilt, away = clean.copy(), radius(scene.shape, (8, 8, 8)) > 12
    spoilt[6:11, 6:11, 6:11] += 1000
    errors = [rms((restore(each, CIGAR).image - scene)[away]) for each in (spoilt, clean)]
    assert errors[0] < 1.15 * errors[1]


def test_a_bead_in_a_stack_has_no_dark_shell():
    ground, bead = clouds((16, 40, 40), 100), np.zeros((16, 40, 40))
    bead[8, 20, 20:22] = 5e5
    image = restore(observed(ground + bead, blur=CIGAR), CIGAR).image
    assert ring(image, ground, (8, 20, 20.5)) > -1
    assert (image - ground)[5:12, 17:24, 17:25].sum() == pytest.approx(1e6, rel=0.01)


PLACES = 12 + 24 * np.indices((4, 4)).reshape(2, -1).T + np.random.default_rng(1).random((16, 2))
FLUXES = np.resize([2e3, 3e3, 1e4, 1e5], 16)
STARS = sum(flux * star(place) for flux, place in zip(FLUXES, PLACES, strict=True))
EMPTY = np.min([radius(SHAPE, place) for place in PLACES], axis=0) > 8


@pytest.mark.parametrize(
    "share",
    [1 + 0.002 * np.arange(96), 1 - (radius(SHAPE, (44, 50)) / 150) ** 2],
    ids=["gradient", "vignetting"],
)
def test_an_uneven_sky_stays_calm(share):
    sky = SKY * share
    left = excess(restore(observed(sky, STARS), MOFFAT).image, sky)[EMPTY]
    assert rms(left) < 0.2
    assert left.max() < 1


@pytest.mark.parametrize("scene", [SKY, clouds(SHAPE, 20) ** 2], ids=["empty", "crowded"])
def test_a_sky_that_was_subtracted_too_far_only_shifts_the_result(scene):
    frame, level = observed(scene, STARS), np.float32(np.quantile(scene, 0.05) + 20)
    lowered, plain = (restore(each, MOFFAT).image for each in (frame - level, frame))
    assert rms(excess(lowered + level, plain)) < 0.1


@pytest.mark.parametrize("resolution", [2.0, (3.0, 2.0)])
def test_a_stated_resolution_gives_gaussians_with_the_stars_flux_and_place(resolution):
    image = restore(observed(SKY, STARS), MOFFAT, resolution=resolution).image - SKY
    for place in PLACES[FLUXES == 1e5]:
        light = image * (radius(SHAPE, place) < 6)
        apart = (np.indices(SHAPE).T - place).T.reshape(2, -1)
        moments = np.cov(apart, aweights=light.clip(0).ravel(), ddof=0)
        assert light.sum() == pytest.approx(1e5, rel=0.02)
        assert ndimage.center_of_mass(light) == pytest.approx(place, abs=0.03)
        assert 2.355 * np.sqrt(np.diag(moments)) == pytest.approx(resolution, rel=0.05)
        assert abs(moments[0, 1]) < 0.02


def test_a_stated_resolution_blurs_a_stated_problem_s_minimiser(cell):
    given = {"weight": 0.02, "max_iter": 5, "boundary": "periodic"}
    plain, soft = (restore(cell.counts, cell.psf, resolution=r, **given).image for r in (None, 3))
    expected = ndimage.gaussian_filter(plain, 3 / 2.3548, mode="wrap")
    np.testing.assert_allclose(soft, expected, rtol=1e-3)


@pytest.mark.parametrize("resolution", [0, -1, np.nan, (2, 2, 2), 500])
def test_a_bad_resolution_is_refused(cell, resolution):
    with pytest.raises(InputError, match="resolution"):
        restore(cell.counts, cell.psf, resolution=resolution)


def test_galaxies_in_a_star_field_are_not_broken_into_points():
    scene = 100 + sum(800 * np.exp(-radius(SHAPE, at) / 2) for at in [(45, 25), (45, 70), (78, 48)])
    stars = sum(2e4 * star((10.3, x)) for x in np.arange(6.2, 96, 9))
    frames = observed(scene, stars), observed(scene)
    errors = [rms((restore(each, MOFFAT).image - scene)[30:]) for each in frames]
    assert errors[0] < 1.3 * errors[1]


def test_a_star_on_the_edge_beside_fainter_ones_keeps_its_flux():
    light = 2.5e5 * star((48, 0)) + 1.4e4 * star((46, 4)) + 2.2e4 * star((50, 5))
    image = restore(observed(SKY, light + STARS * (np.arange(96) > 24)), MOFFAT).image - SKY
    assert image[46:51, :2].sum() == pytest.approx(2.5e5, rel=0.1)


def test_faint_beads_with_a_size_are_not_drawn_as_points():
    beads = np.zeros(SHAPE)
    beads[8::16, 8::16] = 300
    scene = ndimage.gaussian_filter(beads, 0.6) + 2
    image = restore(observed(scene), MOFFAT).image
    assert image[beads > 0].mean() == pytest.approx(scene.max(), rel=0.3)


def test_a_psf_that_is_far_too_wide_overflows_nothing():
    frame = observed(SKY, 1e6 * star((30.2, 30.3)))[:64, :64]
    assert np.isfinite(restore(frame, psf.moffat(9, 3)).image).all()


@pytest.mark.parametrize("seed", range(3))
def test_masked_pixels_leave_no_mark_on_the_result(seed):
    mask = np.zeros(SHAPE, bool)
    mask[10:90:4, 10:90:4] = True
    image = restore(observed(4 * GALAXY, seed=seed), MOFFAT, mask=mask).image
    around = (np.roll(image, 1, axis=0) + np.roll(image, -1, axis=0)) / 2
    bumps = (image - around) / np.sqrt(4 * GALAXY)
    assert rms(bumps[mask]) < 1.5 * rms(bumps[np.roll(mask, 2, axis=1)])
