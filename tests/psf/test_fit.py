from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from acquire_deconv import InputError, psf
from benchmarks.widefield.optics import VOXEL, Objective
from benchmarks.widefield.specimens import fibres, nuclei
from benchmarks.widefield.stacks import deep_stacks, stack_of

LABEL = psf.Microscope(na=1.3, wavelength=520, immersion_index=1.515)


@cache
def counts(specimen, objective, photons=300):
    return stack_of(specimen, objective, (16, 48, 48), seed=3, field=112).counts(photons, seed=3)


class Mosaic:
    """One stack over and over, which counts the voxels that are read."""

    def __init__(self, tile):
        self.tile, self.dtype, self.read = tile, tile.dtype, 0
        self.shape = (len(tile), 10**5, 10**5)

    def __getitem__(self, region):
        indices = (np.arange(s.start, s.stop) for s in region)
        part = self.tile[np.ix_(*(i % n for i, n in zip(indices, self.tile.shape, strict=True)))]
        self.read += part.size
        return part


def test_aperture_and_aberration_are_found_through_a_cameras_faults():
    image = 100 + 2.0 * counts(fibres, Objective(na=1.15, spherical=-0.5))
    image[:, 9, 30] += 5000
    image[3, 20:24, 5:9] = np.nan
    found = psf.fit(image, LABEL, VOXEL, threads=1)
    assert found.microscope.na == pytest.approx(1.15, rel=0.04)
    assert found.microscope.spherical == pytest.approx(-0.5, abs=0.12)
    assert f"NA {found.microscope.na:g}, not 1.3; spherical aberration -0." in found.summary
    expected = psf.widefield(found.microscope, VOXEL, stack=image.shape)
    np.testing.assert_array_equal(found.psf, expected)


def test_a_right_label_is_kept():
    found = psf.fit(counts(nuclei, Objective()), LABEL, VOXEL, threads=1)
    assert found.microscope == LABEL
    assert found.summary.startswith("Kept the optics as given")


def test_a_confocal_microscopes_aberration_is_found_in_full():
    image = counts(fibres, Objective(spherical=0.7, excitation=0.488), photons=2000)
    found = psf.fit(image, replace(LABEL, excitation=488, pinhole=1), VOXEL, threads=1).microscope
    assert found.spherical == pytest.approx(0.7, abs=0.06)
    assert found.pinhole / found.na == pytest.approx(1 / 1.3)  # the same hole in µm


def test_of_a_vast_stack_of_noise_little_is_read_and_nothing_is_found():
    noise = Mosaic(np.random.default_rng(0).poisson(50, (6, 401, 401)).astype("u2"))
    assert psf.fit(noise, LABEL, VOXEL, threads=1).microscope == LABEL
    assert noise.read < 10**7


def test_a_stack_with_too_little_to_go_by_keeps_its_label():
    small = psf.fit(np.ones((4, 64, 64)), LABEL, VOXEL)
    assert (small.microscope, "too small" in small.summary) == (LABEL, True)
    mask = np.ones((8, 32, 32), bool)
    mask[:, :4, :4] = False
    assert "too few good" in psf.fit(np.ones(mask.shape), LABEL, VOXEL, mask=mask).summary


@pytest.mark.parametrize(
    ("shape", "spacing", "keywords", "cause"),
    [
        ((32, 32), VOXEL, {}, "needs a stack"),
        ((8, 32, 32), 0.1, {}, "needs a stack"),
        ((8, 32, 32), VOXEL, {"mask": np.zeros((3, 3))}, "mask has shape"),
        ((8, 32, 32), VOXEL, {"saturation": 0}, "no good pixels"),
    ],
)
def test_bad_input_is_refused(shape, spacing, keywords, cause):
    with pytest.raises(InputError, match=cause):
        psf.fit(np.ones(shape), LABEL, spacing, **keywords)


def test_a_lead_that_comes_of_converging_sooner_changes_nothing():
    """In a deep, crowded stack, haze makes the right PSF slow."""
    [stack] = deep_stacks([fibres], Objective(), (96, 48, 48), seed=0)
    assert psf.fit(stack.counts(500, 0), LABEL, VOXEL, threads=1).microscope == LABEL
