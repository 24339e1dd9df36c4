"""The call with nothing to tune."""

import json

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

from acquire_deconv import InputError, Settings, psf, restore
from acquire_deconv._estimate import blend
from benchmarks.quality import scenes
from benchmarks.quality.yardstick import best_richardson_lucy


def distance(image, other):
    return np.linalg.norm(image - other) / np.linalg.norm(other)


@pytest.mark.parametrize(
    ("name", "least_decibels"),
    [("flat shapes", 1.5), ("filaments", -0.5), ("stars on a nebula", 0)],
)
def test_against_the_best_of_richardson_lucy(name, least_decibels):
    whole = next(scene for scene in scenes.generated(11) if scene.name == name)
    scene = scenes.Scene(name, whole.light[:130, :130], whole.psf, whole.sky)
    counts, truth, sky = scene.observe(30, seed=11)
    yardstick = best_richardson_lucy(counts, scene.psf, sky, truth)[0]
    image = restore(counts, scene.psf).image - sky
    assert 20 * np.log10(distance(yardstick, truth) / distance(image, truth)) > least_decibels
    assert image.sum() == pytest.approx(truth.sum(), rel=0.02)


@pytest.mark.parametrize("regularizer", ["tv", "hessian", "tgv", "roughness"])
def test_a_named_regularisers_weight_is_near_the_best(cell, regularizer):
    found = restore(cell.counts, cell.psf, regularizer=regularizer)
    others = [
        restore(cell.counts, cell.psf, regularizer=regularizer, weight=found.weight * ratio).image
        for ratio in (0.25, 0.5, 2, 4)
    ]
    assert found.regularizer == regularizer
    assert cell.error(found.image) < 1.07 * min(map(cell.error, others))


def test_the_gaps_of_a_crowded_scene_are_not_filled_in():
    light = gaussian_filter(np.random.default_rng(0).random((90, 90)) ** 8, 0.8)
    scene = scenes.Scene("crowd", light, psf.gaussian(1.2))
    counts, truth, sky = scene.observe(5000, seed=0)
    yardstick = best_richardson_lucy(counts, scene.psf, sky, truth)[0]
    result = restore(counts, scene.psf)
    assert distance(result.image - sky, truth) < 1.1 * distance(yardstick, truth)
    again = restore(counts, scene.psf, settings=Settings.from_json(result.settings.to_json()))
    np.testing.assert_array_equal(again.image, result.image)


def test_stars_keep_their_flux():
    stars, blur = np.zeros((96, 96)), psf.gaussian(1.5)
    stars[16::32, 16::32] = 3000
    counts = np.random.default_rng(1).poisson(fftconvolve(stars, blur, "same") + 5)
    image = restore(counts, blur, background=5).image
    fluxes = image.reshape(3, 32, 3, 32)[:, 11:22, :, 11:22].sum(axis=(1, 3))
    assert fluxes.mean() == pytest.approx(3000, rel=0.03)


def test_the_same_call_gives_the_same_result_on_any_number_of_threads(cell):
    np.testing.assert_array_equal(
        restore(cell.counts, cell.psf, threads=1).image, cell.result.image
    )


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(cell, factor):
    image = restore(cell.counts * np.float32(factor), cell.psf).image
    assert distance(image / factor, cell.result.image) < 1e-3


def test_settings_repeat_the_choice_without_a_search(cell, monkeypatch):
    monkeypatch.setattr(blend, "Search", None)
    stored = Settings.from_json(cell.result.settings.to_json())
    again = restore(cell.counts, cell.psf, settings=stored)
    np.testing.assert_array_equal(again.image, cell.result.image)
    assert stored.recipe.describe() in cell.result.choice
    assert stored.recipe.describe() in again.choice
    other = np.random.default_rng(5).poisson(cell.expected)
    assert cell.error(restore(other, cell.psf, settings=stored).image) < 0.8 * cell.error(other)


def with_stages(*stages):
    names = "model", "weight", "iterations", "share"
    recipe = {"stages": [dict(zip(names, stage, strict=True)) for stage in stages]}
    record = {"format": "acquire-deconv settings", "format_version": 1}
    record["settings"] = {"recipe": recipe}
    return Settings.from_json(json.dumps(record))


def test_every_model_of_the_first_format_runs(cell):
    stored = with_stages(
        ("lucy", 0, 8, 0.1),
        ("smooth", 1, 4, 0.1),
        ("curvature", 0.3, 5, 0.2),
        ("variation", 0.3, 6, 0.2),
        ("edges", 0.25, 5, 0.2),
        ("spots", 0.3, 3, 0.1),
        ("points", 0.3, 3, 0.1),
    )
    result = restore(cell.counts, cell.psf, settings=stored)
    assert result.iterations == 34
    assert cell.error(result.image) < 0.8 * cell.error(cell.counts)


@pytest.mark.parametrize(
    ("stages", "cause"),
    [
        ([("smooth", 1, 4, 1)], "needs the model 'lucy'"),
        ([("lucy", 0, 4, 0.5)], "add up to 1"),
        ([("wavelets", 1, 4, 1)], "wavelets"),
    ],
)
def test_a_broken_recipe_is_refused(stages, cause):
    with pytest.raises(InputError, match=cause):
        with_stages(*stages)


def test_limits_and_the_callback_stop_a_blend(cell):
    stored, seen = cell.result.settings, []
    limited = restore(cell.counts, cell.psf, settings=stored, max_iter=3)
    stopped = restore(
        cell.counts,
        cell.psf,
        settings=stored,
        callback=lambda step: seen.append(step.image.shape) or step.iteration == 3,
    )
    assert (limited.iterations, limited.converged, stopped.converged) == (3, False, False)
    assert seen == [cell.counts.shape] * 3
    np.testing.assert_array_equal(limited.image, stopped.image)


@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
def test_a_blend_can_conserve_the_flux(cell, boundary):
    keywords = {"settings": cell.result.settings, "boundary": boundary, "conserve_flux": True}
    image = restore(cell.counts, cell.psf, **keywords).image
    assert image.sum() == pytest.approx(cell.counts.sum(), rel=1e-4)


@pytest.mark.filterwarnings("ignore::acquire_deconv.RestorationWarning")
@pytest.mark.parametrize("shape", [(1, 1), (3, 4), (7,), (101,), (1, 37), (2, 9, 1), (13, 11)])
@pytest.mark.parametrize("kind", ["empty", "constant", "noisy"])
def test_tiny_and_featureless_images_keep_their_level(shape, kind):
    level = 0 if kind == "empty" else 50
    noisy = np.random.default_rng(2).poisson(level, shape)
    image = noisy if kind == "noisy" else np.full(shape, level)
    found = restore(image, psf.gaussian((1.0,) * len(shape))).image
    assert found.shape == shape
    assert found.mean() == pytest.approx(image.mean(), rel=0.05, abs=1e-3)
    assert found.std() <= image.std() + 0.01 * level + 1e-3


@pytest.mark.filterwarnings("ignore::acquire_deconv.RestorationWarning")
def test_a_noise_free_image_is_sharpened_further(cell):
    assert cell.error(restore(cell.expected, cell.psf).image) < 0.9 * cell.error(cell.result.image)
