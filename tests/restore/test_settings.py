"""Settings repeat a run, and their stored form lasts."""

import json

import numpy as np
import pytest

from acquire_deconv import InputError, Settings, psf, restore

PSF = psf.gaussian(1.2, shape=(7, 7))
IMAGE = np.random.default_rng(0).poisson(np.repeat([130, 190, 150], 8), (20, 24))
# As the first release wrote it. Every later one must read it.
VERSION_1 = """{"format": "acquire-deconv settings", "format_version": 1,
"software_version": "0.1.0",
"settings": {"weight": 0.05, "regularizer": "hessian", "smoothing": 0.5, "method": "auto",
"boundary": "reflect", "background": 2.0, "conserve_flux": false, "offset": 100.0, "gain": 2.0,
"read_noise": 1.5, "saturation": 4095.0, "exposure": 1.0, "spacing": [2.0, 1.0],
"psf_center": "peak", "channel_axis": null, "tol": null, "max_iter": 7, "dtype": "float32",
"seed": 0, "recipe": null, "arrays": [], "channels": []}}"""
KEYWORDS = {
    "weight": np.float64(0.05), "regularizer": "hessian", "smoothing": 0.5, "boundary": "reflect",
    "background": 2, "offset": np.uint16(100), "gain": 2, "read_noise": 1.5, "saturation": 4095,
    "spacing": np.array([2, 1]), "psf_center": "peak", "max_iter": np.int64(7), "dtype": np.float32,
}  # fmt: skip


def edited(**entries):
    record = json.loads(VERSION_1)
    return json.dumps(record | {"settings": record["settings"] | entries})


def test_a_saved_run_is_repeated_exactly(tmp_path):
    result = restore(IMAGE, PSF, **KEYWORDS)
    result.settings.save(tmp_path / "run.json")
    loaded = Settings.load(tmp_path / "run.json")
    assert loaded == result.settings == Settings.from_json(VERSION_1)
    assert [path.name for path in tmp_path.iterdir()] == ["run.json"]
    np.testing.assert_array_equal(restore(IMAGE, PSF, settings=loaded).image, result.image)
    np.testing.assert_array_equal(restore(IMAGE, PSF, **loaded).image, result.image)


def test_each_channel_keeps_its_own_settings():
    image = np.stack([IMAGE, 9 * IMAGE])
    result = restore(image, PSF, weight=0.05, channel_axis=0, max_iter=3)
    loaded = Settings.from_json(result.settings.to_json())
    assert loaded.channels[1].smoothing == pytest.approx(9 * loaded.channels[0].smoothing)
    np.testing.assert_array_equal(restore(image, PSF, settings=loaded).image, result.image)


def test_a_keyword_overrules_the_settings():
    result = restore(IMAGE, PSF, settings=Settings.from_json(VERSION_1), weight=0.2)
    assert result.settings == Settings(**KEYWORDS | {"weight": 0.2})


@pytest.mark.parametrize(
    "default",
    [
        {"boundary": "open"},
        {"offset": 0},
        {"saturation": None},
        {"max_iter": None},
        {"dtype": None},
    ],
    ids=str,
)
def test_a_keyword_at_its_default_overrules_them_too(default):
    result = restore(IMAGE, PSF, settings=Settings(**KEYWORDS), **default)
    assert result.settings == Settings(**KEYWORDS | default)


def test_a_keyword_that_repeats_the_settings_keeps_their_choice():
    stored = restore(IMAGE, PSF).settings
    assert restore(IMAGE, PSF, settings=stored, weight="auto").choice.startswith("Repeated")
    assert restore(IMAGE, PSF, settings=stored, weight=0.1).regularizer == "tv"


def test_an_array_that_was_not_stored_is_asked_for():
    background = np.full(IMAGE.shape, 50.0)
    result = restore(IMAGE, PSF, weight=0.05, background=background, max_iter=2)
    with pytest.raises(InputError, match="array as background"):
        restore(IMAGE, PSF, settings=result.settings)
    again = restore(IMAGE, PSF, settings=result.settings, background=background)
    np.testing.assert_array_equal(again.image, result.image)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_a_windows_editor_is_read(tmp_path, encoding):
    (tmp_path / "run.json").write_text(VERSION_1, encoding=encoding)
    assert Settings.load(tmp_path / "run.json") == Settings(**KEYWORDS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VERSION_1.replace('"format_version": 1', '"format_version": 9'), "version 9.*upgrade"),
        (VERSION_1[:90], "not valid JSON"),
        ("[1, 2]", "not a settings file"),
        ('{"format": "acquire-deconv settings", "format_version": 1}', "damaged"),
        (edited(colour="red"), "unknown entries.*colour"),
        (edited(weight=-1), "weight must not be negative"),
        (edited(weight=10**400), "weight must be a finite number"),
        (edited(method=["auto"]), "method must be one of"),
        (edited(seed=None), "seed"),
        (edited(channels=3), "damaged"),
        (edited(recipe="sharp"), "damaged|recipe"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(InputError, match=rf"run\.json: .*({cause})"):
        Settings.load(tmp_path / "run.json")


def test_a_path_that_cannot_be_used_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot read settings"):
        Settings.load(tmp_path / "absent.json")
    for target in (tmp_path / "absent" / "run.json", tmp_path / "file" / "run.json", tmp_path):
        with pytest.raises(InputError, match="cannot write settings"):
            Settings().save(target)
