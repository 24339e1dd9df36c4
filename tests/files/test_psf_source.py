"""What the text of --psf becomes for a given image."""

from dataclasses import replace

import numpy as np
import pytest

from acquire_deconv import InputError, Settings, io, psf, simulate
from acquire_deconv._files.psf_options import PsfOptions
from acquire_deconv._files.psf_source import psf_file, resolve_psf

OPTICS = io.Optics(
    na=1.4, immersion_index=1.515, emission=(460, None), excitation=(405, 561), pinhole=(1, 1)
)
STACK = io.Image(np.zeros((2, 5, 8, 8)), "CZYX", (0.3, 0.1, 0.1), "µm", optics=OPTICS)
PLANES = io.Image(np.zeros((2, 8, 8)), "CYX", (0.1, 0.1), "µm")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def resolve(text, image, channel=0, **options):
    return resolve_psf(text, image, channel, PsfOptions(**options))


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ("gaussian:1.5", psf.gaussian(1.5)),
        ("Moffat: 3, 4", psf.moffat(3, 4)),
        ("airy:3,0.3", psf.airy(3, 0.3)),
        ("motion:7,30", psf.motion(7, 30)),
        ("disk:2.5", psf.disk(2.5)),
    ],
)
def test_models_in_pixels(text, model):
    np.testing.assert_array_equal(resolve(text, PLANES).array, model)
    assert psf_file(text) is None


def test_flags_overrule_the_file_value_by_value():
    flags = {"na": 1.3, "wavelength": (None, 600), "spacing": (0.08,), "psf_shape": (5, 9, 9)}
    for channel, (emission, laser) in enumerate([(460, 405), (600, 561)]):
        microscope = psf.Microscope(
            na=1.3, wavelength=emission, immersion_index=1.515, excitation=laser, pinhole=1
        )
        model = psf.confocal(microscope, (0.3, 0.08, 0.08), shape=(5, 9, 9))
        np.testing.assert_array_equal(resolve("confocal", STACK, channel, **flags).array, model)


@pytest.mark.parametrize(
    ("image", "channel", "options", "cause"),
    [
        (STACK, 1, {}, "channel 1: .* needs --wavelength .*--wavelength ,NM .*--channel 0 "),
        (STACK, 0, {"depth": 5}, "needs --sample-index"),
        (STACK, 0, {"wavelength": (1, 2, 3)}, "3 values for 2 channel"),
        (replace(STACK, spacing=(None, 0.1, 0.1)), 0, {}, "needs --spacing Z,Y,X"),
        (replace(STACK, unit="arcsec"), 0, {}, "needs --spacing Z,Y,X"),
    ],
)
def test_what_is_missing_is_asked_for_by_name(image, channel, options, cause):
    with pytest.raises(InputError, match=cause):
        resolve("widefield", image, channel, **options)


def test_a_psf_of_another_voxel_size_is_resampled_with_a_note():
    io.write("fine.ome.tif", io.Image(psf.gaussian(6), "YX", (0.05, 0.05), "µm"))
    np.save("bare.npy", psf.gaussian(6))
    for found in (
        resolve("fine.ome.tif", PLANES),
        resolve("bare.npy", PLANES, psf_spacing=(0.05,)),
    ):
        assert psf.fwhm(found.array) == pytest.approx([3 * 2.355] * 2, rel=0.01)
        assert "resampled from voxels of 0.05 × 0.05 to 0.1 × 0.1 µm" in found.notes[-1]
    with pytest.raises(InputError, match="correct the wrong one"):
        resolve("fine.ome.tif", PLANES, psf_spacing=(50,))


def test_beads_of_another_voxel_size_are_measured_and_resampled():
    scene = np.zeros((130, 130))
    scene[[30, 95], [35, 90]] = 1e6
    beads = simulate.observe(scene, psf.gaussian(4), background=5).image
    io.write("beads.ome.tif", io.Image(beads, "YX", (0.05, 0.05), "µm"))
    found = resolve("beads:beads.ome.tif", PLANES, 1)
    assert psf.fwhm(found.array) == pytest.approx([2 * 2.355] * 2, rel=0.03)
    assert found.description.startswith("mean of 2 sources in beads.ome.tif, resampled")


def test_a_file_can_hold_one_psf_for_each_channel():
    both = np.stack([psf.gaussian(sigma, shape=(9, 9)) for sigma in (1, 2)])
    io.write("named.ome.tif", io.Image(both, "CYX"))
    io.write("deep.ome.tif", io.Image(both, "ZYX"))
    np.save("bare.npy", both)
    for name in ("named.ome.tif", "bare.npy"):
        np.testing.assert_array_equal(resolve(name, PLANES, 1).array, both[1])
    deep = resolve("deep.ome.tif", PLANES, 1)
    np.testing.assert_array_equal(deep.array, both[0])
    assert "plane of focus (0)" in deep.notes[0]
    with pytest.raises(InputError, match="has 2 channels, but the image has 3"):
        resolve("named.ome.tif", io.Image(np.zeros((3, 8, 8)), "CYX"))


def test_of_several_arrays_the_one_named_psf_is_taken():
    np.savez("all.npz", image=np.ones((8, 8)), psf=psf.disk(2))
    np.testing.assert_array_equal(resolve("all.npz", PLANES).array, psf.disk(2))
    assert resolve("all.npz[image]", PLANES).array.shape == (8, 8)


def test_settings_of_the_first_format_keep_a_psf_that_ends_with_the_image():
    found = resolve_psf("widefield", STACK, 0, PsfOptions(), Settings(psf_rules=1)).array
    oil = psf.Microscope(na=1.4, wavelength=460, immersion_index=1.515)
    np.testing.assert_allclose(
        found, psf.widefield(oil, STACK.spacing, shape=(9, 15, 15)), rtol=1e-3
    )


@pytest.mark.parametrize(("planes", "depth"), [(40, 41), (5000, 6 * 19 + 1)])
def test_settings_of_the_first_format_keep_a_psf_as_deep_as_the_stack(planes, depth):
    deep = replace(STACK, data=np.broadcast_to(0, (2, planes, 8, 8)))
    oil = psf.Microscope(na=1.4, wavelength=460, immersion_index=1.515)
    assert len(psf.widefield(oil, STACK.spacing)) == 19
    expected = psf.widefield(oil, STACK.spacing, shape=(depth, 15, 15))
    first = resolve_psf("widefield", deep, 0, PsfOptions(), Settings(psf_rules=1))
    np.testing.assert_allclose(first.array, expected, rtol=1e-2)
    assert len(resolve("widefield", deep).array) > min(2 * planes, depth)
    assert len(resolve("confocal", deep).array) < 19


def test_settings_of_the_first_format_keep_one_psf_for_all_depths():
    deep = replace(STACK, data=np.broadcast_to(0, (2, 40, 8, 8)))
    water = PsfOptions(sample_index=1.333, depth=6, psf_shape=(9, 15, 15))
    first = resolve_psf("widefield", deep, 0, water, Settings(psf_rules=1))
    oil = psf.Microscope(na=1.4, wavelength=460, immersion_index=1.515, sample_index=1.333, depth=6)
    np.testing.assert_allclose(first.whole, psf.widefield(oil, STACK.spacing, shape=(9, 15, 15)))
    assert isinstance(resolve_psf("widefield", deep, 0, water).whole, psf.Field)
