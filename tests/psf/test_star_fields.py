"""`measure` on the benchmark's frames, whose sources are drawn one by one from a formula."""

import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv import RestorationWarning, psf
from acquire_deconv.psf._stars.patches import parts_with_sources
from benchmarks.stars import frames, measured

MOFFAT = (1 + 1.04 * frames.RADII**2) ** -3


def stars(shape_at, count=36, side=150, sky=200.0, flux=4e4):
    """Stars about the points of a grid; ``shape_at`` gives their FWHM, axis ratio and angle."""
    rng, across = np.random.default_rng(0), round(count**0.5)
    places = np.argwhere(np.ones((across, across))) + rng.uniform(0.35, 0.65, (count, 2))
    light = np.zeros((side, side)) + sky
    for place in places * side / across:
        frames.add_star(light, MOFFAT, place, flux * rng.uniform(0.5, 2), shape_at(*place), 25)
    return rng.poisson(light).astype(float)


def star(size, *shape):
    return frames.star(MOFFAT, *(np.arange(n) - n // 2 for n in size), *shape)


def misplaced(found, *shape):
    return np.abs(found - star(found.shape, *shape)).sum()


@pytest.mark.parametrize(
    ("make", "seed"),
    [
        (frames.star_field, 1),
        (frames.deep_field, 0),
        (frames.bead_stack, 66),  # a light sheet, whose Airy wings sink into the noise
        (frames.bead_stack, 1072),  # a light sheet, whose sky shows only far from focus
        (frames.bead_stack, 48),  # widefield, with haze from beads outside the frame
    ],
)
def test_the_core_holds_its_share_of_the_light(make, seed):
    ratio, varies, said = measured.judge(make(seed))
    assert (ratio, varies, said) == (pytest.approx(1, abs=0.05), False, "")


def test_a_nebula_adds_nothing_to_the_wings():
    clouds = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(150, 150)), 10)
    sky = 100 + 150 * np.exp(0.7 * clouds / clouds.std())
    found = psf.measure(stars(lambda y, x: (4, 1.2, 0.5), sky=sky))
    assert found.field is None
    assert misplaced(found.psf, 4, 1.2, 0.5) < 0.05


def test_seeing_that_varies_becomes_a_field():
    def shape_at(y, x):
        return 2.8 + 2 * x / 150, 1 + 0.4 * y / 150, 0.6

    found = psf.measure(stars(shape_at))
    for place in [(20, 20), (75, 75), (130, 30), (130, 130)]:
        assert misplaced(found.field.at(place), *shape_at(*place)) < 0.06
    assert misplaced(found.psf, *shape_at(20, 20)) > 0.2


def test_cosmic_rays_and_galaxies_do_not_pass_for_stars():
    image = stars(lambda y, x: (3.6, 1, 0) if y < 50 else (5 + x / 20, 1 + y / 150, x), flux=2e4)
    for x in (25, 50, 75, 100):
        image[25:27, x : x + 2] += 3000
    found = psf.measure(image)
    assert (found.positions[:, 0] < 50).all()
    assert found.field is None
    assert misplaced(found.psf, 3.6, 1, 0) < 0.05


def test_wings_that_the_noise_hides_are_warned_of():
    with pytest.warns(RestorationWarning, match=r"wings are lost .* fluxes may be \d+% off"):
        psf.measure(stars(lambda y, x: (3, 1, 0), count=1, side=60, sky=2000, flux=8000))


def test_of_a_large_frame_only_parts_with_sources_are_read():
    image = np.random.default_rng(0).normal(size=(1500, 1500)).astype(np.float32)
    image[80:101, 1400:1421] += 5000 * star((21, 21), 3, 1, 0)
    parts = [image[box] for box in parts_with_sources(image, 2**25)]
    assert sum(part.size for part in parts) <= 2**19
    assert max(part.max() for part in parts) == image.max()
