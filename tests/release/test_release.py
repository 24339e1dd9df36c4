"""Programs written for a release keep working, and what it stored gives the same image again.

`freeze.py` made the files. If a test here fails, mend the code: never the files or the tolerance.
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from acquire_deconv import Settings, io, restore
from tests.release.freeze import INPUT_TIME_NS
from tests.release.interface import command, facts

RELEASE = Path(__file__).with_name("dbb78c5")
RUNS = json.loads((RELEASE / "files" / "runs.json").read_bytes())
CALLS = sorted(path.stem for path in (RELEASE / "calls").glob("*.json"))
pytestmark = pytest.mark.filterwarnings("ignore::acquire_deconv.RestorationWarning")


def assert_same_image(image, frozen):
    """Within 1%, of the norm about the mean, so that a pedestal cannot hide a change."""
    assert (image.shape, image.dtype.name) == (frozen.shape, frozen.dtype.name)
    assert np.sqrt(np.mean(np.square(image - frozen))) < 0.01 * frozen.std()


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A user's folder, as the release left it."""
    shutil.copytree(RELEASE / "files", tmp_path, dirs_exist_ok=True)
    for path in tmp_path.iterdir():
        os.utime(path, ns=(INPUT_TIME_NS,) * 2)
    monkeypatch.chdir(tmp_path)


def finished(name):
    run = RUNS["finished"][name]
    if run["output"].endswith(".zarr"):
        pytest.importorskip("zarr", reason="needs the dask extra")
    return run, np.load(f"{name}.pixels.npy")


def test_every_name_parameter_default_and_flag_is_still_there():
    promised = (RELEASE / "interface.txt").read_text(encoding="utf-8").splitlines()
    assert set(promised) - set(facts()) == set()


@pytest.mark.parametrize("name", CALLS)
def test_saved_settings_give_the_same_image_even_when_saved_again(name):
    with np.load(RELEASE / "calls" / f"{name}.npz") as stored:
        arrays = dict(stored)
    frozen, settings = arrays.pop("restored"), Settings.load(RELEASE / "calls" / f"{name}.json")
    result = restore(**arrays, settings=settings)
    assert_same_image(result.image, frozen)
    assert_same_image(
        restore(**arrays, **Settings.from_json(result.settings.to_json())).image, frozen
    )


@pytest.mark.parametrize("name", RUNS["finished"])
def test_an_output_opens_whole(files, name):
    run, frozen = finished(name)
    output = io.read(run["output"])
    np.testing.assert_array_equal(output.data, frozen)
    assert (output.axes, output.record) == (run["axes"], run["record"])
    assert output.spacing == (run["spacing"] and pytest.approx(run["spacing"]))
    assert run["record"]["settings"]["command"] in command(f"info {run['output']}")


@pytest.mark.parametrize("name", RUNS["finished"])
def test_the_command_repeats_a_settings_file_an_output_and_its_own_repetition(files, name):
    run, frozen = finished(name)
    for number, source in enumerate([f"{name}.json", run["output"], f"0.{run['output']}"]):
        command(f"restore {run['words']} --settings {source} -o {number}.{run['output']}")
        assert_same_image(io.read(f"{number}.{run['output']}").data, frozen)


def test_resume_leaves_a_finished_output_alone(files):
    run, frozen = finished("tiles")
    command(f"restore {run['words']} -o {run['output']} --resume")
    np.testing.assert_array_equal(io.read(run["output"]).data, frozen)


@pytest.mark.parametrize("name", RUNS["interrupted"])
def test_a_half_finished_run_is_finished_as_it_was_begun(files, name):
    pytest.importorskip("zarr", reason="needs the dask extra")
    run, output = RUNS["interrupted"][name], f"{name}.half.ome.zarr"
    assert f"Resuming: {run['done']} of" in command(f"restore {run['words']} -o {output} --resume")
    assert_same_image(io.read(output).data, io.read(f"{name}.whole.npy").data)


def test_a_run_that_another_version_began_is_resumed(files):
    state = Path("weight.half.ome.zarr.partial/resume/state.json")
    content = json.loads(state.read_bytes())
    content["fingerprint"]["program's version"] = "0.0.1"
    state.write_text(json.dumps(content))
    test_a_half_finished_run_is_finished_as_it_was_begun(files, "weight")
