"""The repairs as a user meets them."""

import json
import warnings

import numpy as np
import pytest
import tifffile

from acquire_deconv import InputError, Settings, report, restore
from acquire_deconv._cli.main import main
from acquire_deconv._files import resume
from acquire_deconv._pipeline.decisions import Decision
from acquire_deconv._pipeline.grid import TileGrid
from tests.detector.frames import BLUR, CIGAR, blurred, camera, clouds, radius

pytestmark = pytest.mark.filterwarnings("ignore::acquire_deconv.RestorationWarning")
SHAPE = (64, 120)
DISC = radius(SHAPE, (30, 90))
SCENE = clouds(SHAPE, 60)
AWAY = (DISC > 16) & (np.indices(SHAPE)[1] > 52)


def untidy(seed):
    image = np.minimum(camera(blurred(SCENE + 5000 * (DISC < 8), BLUR), seed), 4095)
    image[:, :50], image[50, 60:66], image[8, 70:72] = 0, 3000, 1500
    return image.astype(np.uint16)


IMAGE = untidy(0)


def error(image):
    return np.linalg.norm((image - 100 - 2 * SCENE)[AWAY])


@pytest.fixture(scope="module")
def result():
    with warnings.catch_warnings(action="ignore"):
        return restore(IMAGE, BLUR)


@pytest.fixture(scope="module")
def flickering():
    lamp = 1 + 0.06 * np.random.default_rng(3).normal(size=(24, 1, 1))
    return camera(clouds((24, 24), 200) * lamp / lamp.mean())


def test_the_rest_of_the_frame_is_as_good_as_without_the_faults(result):
    assert error(result.image) < 1.15 * error(restore(camera(blurred(SCENE, BLUR)), BLUR).image)
    assert not result.image[:, :50].any()
    assert result.image[IMAGE == 4095].min() >= 4095


def test_each_repair_is_said_in_one_line(result):
    starts = (
        "3200 blank",
        "2 hot pixels",
        "6 pixels of cosmic",
        f"{(IMAGE == 4095).sum()} saturated",
    )
    assert len(result.warnings) == len(starts)
    assert all(map(str.startswith, result.warnings, starts))


def test_tiles_match_the_whole_even_inside_a_blank_area(result):
    tiled = restore(IMAGE, BLUR, settings=result.settings, tile=(64, 20))
    assert sorted(tiled.warnings) == sorted(result.warnings)
    assert not tiled.image[:, :50].any()
    assert tiled.image[IMAGE == 4095].min() >= 4095
    assert np.linalg.norm((tiled.image - result.image)[AWAY]) < 0.3 * error(result.image)


def test_saved_settings_repair_another_frame_by_its_own_faults(result):
    other = untidy(1)[::-1, ::-1]
    image = restore(other, BLUR, settings=Settings.from_json(result.settings.to_json())).image
    assert not image[:, -50:].any()
    assert error(image[::-1, ::-1]) < 1.2 * error(result.image)


def test_the_switch_turns_all_off(result):
    plain = restore(IMAGE, BLUR, settings=result.settings, repair=False)
    assert plain.warnings == ()
    assert plain.image[50, 60:66].max() > 2000
    assert not Settings.from_json(plain.settings.to_json()).repair
    with pytest.raises(InputError, match="repair must be True or False"):
        restore(IMAGE, BLUR, repair="no")


def test_a_given_weight_changes_nothing_but_warns():
    warned, plain = (restore(IMAGE, BLUR, weight=0.02, max_iter=3, repair=r) for r in (True, False))
    np.testing.assert_array_equal(warned.image, plain.image)
    for words in ("3200 blank", "2 hot pixels", "cosmic rays", "pile up at 4095"):
        assert sum(words in text for text in warned.warnings) == 1


@pytest.mark.parametrize("method", ["auto", "acquire", "sgp", "richardson-lucy"])
def test_a_stated_saturation_leaves_no_hole(method):
    image, weight = IMAGE[10:50, 70:110], "auto" if method == "richardson-lucy" else 0.01
    result = restore(image, BLUR, weight=weight, method=method, saturation=4095, offset=100)
    assert result.image[image == 4095].min() >= 3995
    assert result.image.sum() > 1.15 * (image - 100.0).sum()


def test_a_tile_that_is_saturated_throughout_keeps_the_ceiling():
    image = np.minimum(camera(blurred(SCENE + 5000 * (np.arange(120) > 50), BLUR)), 4095)
    result = restore(image, BLUR, weight=0.1, max_iter=3, saturation=4095, tile=(64, 20))
    assert result.image[image == 4095].min() >= 4095


def test_flicker_is_evened_out_alike_in_tiles_and_kept_for_resuming(flickering):
    whole = restore(flickering, CIGAR)
    tiled = restore(flickering, CIGAR, settings=whole.settings, tile=(4, 24, 24))
    for each in (whole, tiled):
        assert "flicker" in each.warnings[0]
        assert np.std(each.image.mean(axis=(1, 2))) < 0.4 * np.std(flickering.mean(axis=(1, 2)))
    grid = TileGrid(flickering.shape, (4, 24, 24), (2, 0, 0), (0, 0, 0))
    stored = json.dumps(
        resume._encoded(Decision(0, whole._plan, grid, ())), default=np.ndarray.tolist
    )
    assert resume._decoded(json.loads(stored)).plan.levels.findings == whole._plan.levels.findings


def test_flicker_that_the_exposure_explains_is_not_named(flickering):
    lamp = (flickering - 100).mean(axis=(1, 2), keepdims=True)
    quick = {"weight": 0.1, "max_iter": 1, "offset": 100}
    assert "flicker" in restore(flickering, CIGAR, **quick).warnings[0]
    assert not restore(flickering, CIGAR, exposure=lamp / lamp.mean(), **quick).warnings


def test_the_report_maps_the_repairs(result, tmp_path):
    report.write(tmp_path / "r.html", result, IMAGE, BLUR)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for words in ("<h3>Repairs", "3200 pixels, blank", "8 pixels, hot", "from 4095 up"):
        assert words in page


def test_the_command_names_its_own_flag(result, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", IMAGE)
    result.settings.save("run.json")
    words = ["restore", "in.tif", "--psf", "gaussian:1.5", "--settings", "run.json"]
    assert main([*words, "-o", "a.tif"]) == 0
    assert "--no-repair" in capsys.readouterr().err
    assert main([*words, "-o", "b.tif", "--no-repair"]) == 0
    assert tifffile.imread("a.tif")[50, 60:66].max() < 500 < tifffile.imread("b.tif")[50, 62]


def test_saturation_under_a_flickering_lamp_stays_at_the_ceiling():
    lamp = 1 + 0.06 * np.random.default_rng(3).normal(size=(16, 1, 1))
    scene = clouds((32, 32), 200) + 3000 * (radius((32, 32), (9, 9)) < 5)
    image = np.minimum(camera(blurred(scene, BLUR) * lamp), 4095)
    result = restore(image, CIGAR)
    assert any("flicker" in text for text in result.warnings)
    assert result.image[image == 4095].min() >= 4095
