import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from skimage.measure import block_reduce

from acquire_deconv import InputError, io
from acquire_deconv._pipeline import tiles

zarr = pytest.importorskip("zarr", reason="needs the dask extra")
RUN = "in.npy --psf gaussian:1,1 --weight 0.1 --max-iter 2 --tile 32 --threads 1"


def validated(path):
    models = pytest.importorskip("ome_zarr_models.v05.image")
    return models.Image.from_zarr(zarr.open_group(path, mode="r")).attributes.ome


def contents(folder):
    """Every file but the one whose record holds the command line."""
    files = (path for path in Path(folder).glob("*/**/*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.fixture
def solves(monkeypatch):
    """Counts the tiles that are solved, and presses Ctrl-C at the one numbered `stop_at`."""

    def solve(*arguments, real=tiles.restore_tile):
        solve.count += 1
        if solve.count == solve.stop_at:
            raise KeyboardInterrupt
        return real(*arguments)

    solve.count, solve.stop_at = 0, None
    monkeypatch.setattr(tiles, "restore_tile", solve)
    return solve


@pytest.fixture
def interrupted(command, noise, solves):
    """A run that got through 5 of its 12 tiles."""
    np.save("in.npy", noise(2, 60, 90))
    solves.stop_at = 6
    assert "--resume" in command(f"{RUN} -o out.ome.zarr", status=130)
    solves.count, solves.stop_at = 0, None


def test_the_output_is_valid_and_has_its_scales_and_pyramid(command, noise):
    source = io.Image(
        noise(6, 2, 40, 300), "ZCYX", (0.2, 0.1, 0.1), "µm", channel_names=("a", "<β>")
    )
    io.write("in.ome.tif", source)
    flags = "--psf gaussian:1,1,1 --psf gaussian:1,1 --weight 0.1 --max-iter 1 --tile 30,150"
    command(f"in.ome.tif {flags} -o out.ome.zarr --report page.html")
    command(f"in.ome.tif {flags} -o out.npy")
    ome = validated("out.ome.zarr")
    [pyramid] = ome.multiscales
    axes = [(axis.name, axis.unit) for axis in pyramid.axes]
    assert axes == [("c", None), *((name, "micrometer") for name in "zyx")]
    scales = [level.coordinateTransformations[0].scale for level in pyramid.datasets]
    np.testing.assert_allclose(scales, [[1, 0.2, 0.1, 0.1], [1, 0.2, 0.2, 0.2], [1, 0.4, 0.4, 0.4]])
    omero = pytest.importorskip("ome_zarr_models.common.omero").Omero.model_validate(ome.omero)
    assert [channel.label for channel in omero.channels] == ["a", "<β>"]
    levels = [zarr.open_array(f"out.ome.zarr/{level.path}")[...] for level in pyramid.datasets]
    np.testing.assert_array_equal(levels[0], np.load("out.npy").swapaxes(0, 1))
    np.testing.assert_allclose(levels[2], block_reduce(levels[0], (1, 2, 4, 4), np.mean), 1e-5)
    assert sorted(path.name for path in Path("out.ome.zarr").iterdir()) == [*"012", "zarr.json"]


@pytest.mark.parametrize(
    ("axes", "shape"), [("YX", (1, 1)), ("X", (301,)), ("YXS", (9, 7, 3)), ("TZYX", (2, 33, 5, 5))]
)
def test_an_image_is_written_and_read_back(tmp_path, noise, axes, shape):
    image = io.Image(noise(*shape), axes, time_step=2.0 if "T" in axes else None)
    io.write(tmp_path / "a.ome.zarr", image, settings={"k": 1})
    validated(tmp_path / "a.ome.zarr")
    back = io.read(tmp_path / "a.ome.zarr")
    expected = np.moveaxis(image.data, -1, 0) if "S" in axes else image.data
    np.testing.assert_array_equal(back.data.reshape(expected.shape), expected, strict=True)
    assert (back.record["settings"], back.time_step, back.spacing) == (
        {"k": 1},
        image.time_step,
        None,
    )


def test_version_04_is_restored(command, noise):
    group = zarr.open_group("in.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=noise(40, 50), chunks=(16, 16))
    axes = [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [80, 80]}]}
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]
    np.save("in.npy", noise(40, 50))
    command(f"{RUN} -o plain.npy")
    command(f"{RUN.replace('in.npy', 'in.zarr')} -o folder/")
    restored = io.read("folder/in.ome.zarr")
    assert restored.spacing == pytest.approx((0.08, 0.08))
    np.testing.assert_array_equal(restored.data, np.load("plain.npy"))


def test_only_an_older_zarr_folder_is_replaced_and_only_when_asked(command, noise):
    np.save("in.npy", noise(30, 30))
    for name in ("notes.zarr", "other.zarr.partial"):
        Path(name).mkdir()
        Path(name, "thesis.txt").touch()
    assert "not a Zarr folder" in command(f"{RUN} -o notes.zarr --overwrite", status=2)
    assert "in the way" in command(f"{RUN} -o other.zarr --overwrite", status=2)
    assert len(list(Path().glob("*/thesis.txt"))) == 2
    io.write("out.zarr", io.Image(noise(5, 5), "YX"))
    assert "exists" in command(f"{RUN} -o out.zarr", status=2)
    assert "holds an input" in command("out.zarr/0 --psf disk:1 -o out.zarr --overwrite", status=2)
    command(f"{RUN} -o out.zarr --overwrite")
    assert io.read("out.zarr").data.shape == (30, 30)


@pytest.mark.usefixtures("interrupted")
class TestAnInterruptedRun:
    def test_cannot_pass_for_a_finished_one(self, command):
        assert not Path("out.ome.zarr").exists()
        assert not zarr.open_group("out.ome.zarr.partial", mode="r").attrs
        with pytest.raises(InputError, match="unfinished"):
            io.read("out.ome.zarr.partial")
        assert "--resume continues" in command(f"{RUN} -o out.ome.zarr", status=2)

    def test_redoes_only_what_is_unfinished(self, command, solves):
        next(Path("out.ome.zarr.partial/resume").glob("*/*.json")).write_text('{"conv')
        assert "4 of 12 tiles were done" in command(f"{RUN} -o out.ome.zarr --resume --memory 1GB")
        assert "already finished" in command(f"{RUN} -o out.ome.zarr --resume")
        assert solves.count == 8
        command(f"{RUN} -o straight.ome.zarr --resume")
        assert contents("out.ome.zarr") == contents("straight.ome.zarr")
        assert "settings changed" in command(f"{RUN} -o out.ome.zarr --resume --seed 1", status=2)

    @pytest.mark.parametrize(
        ("old", "new", "what"),
        [("0.1", "0.2", "settings"), ("32", "40", "settings"), ("1,1", "1,2", "PSF"),
         ("--tile", "--background 3 --tile", "maps")],
    )  # fmt: skip
    def test_refuses_other_settings(self, command, old, new, what):
        before = contents("out.ome.zarr.partial")
        changed = f"{RUN.replace(old, new)} -o out.ome.zarr"
        assert f"the {what} changed" in command(f"{changed} --resume", status=2)
        assert contents("out.ome.zarr.partial") == before
        assert "Resuming" not in command(f"{changed} --overwrite")

    def test_refuses_another_input(self, command):
        np.save("in.npy", np.load("in.npy") + 1)
        assert "the input changed" in command(f"{RUN} -o out.ome.zarr --resume", status=2)

    def test_refuses_a_state_of_another_version_or_a_damaged_one(self, command):
        state = Path("out.ome.zarr.partial/resume/state.json")
        state.write_text(json.dumps(json.loads(state.read_text()) | {"format_version": 9}))
        assert "upgrade" in command(f"{RUN} -o out.ome.zarr --resume", status=2)
        state.write_text("[]")
        assert "damaged" in command(f"{RUN} -o out.ome.zarr --resume", status=2)


def test_a_killed_automatic_run_resumed_equals_an_uninterrupted_one(command, stars):
    np.save("in.npy", stars((128, 160), (32, 32), np.ones((3, 3))))
    words = "in.npy --psf gaussian:1 --tile 32"
    line = [sys.executable, "-m", "acquire_deconv", "restore", *words.split(), "-o", "out.ome.zarr"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
        while len(list(Path().glob("out.ome.zarr.partial/resume/*/*.json"))) < 5:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    assert not Path("out.ome.zarr").exists()
    assert "Resuming" in command(f"{words} -o out.ome.zarr --resume")
    command(f"{words} -o straight.ome.zarr")
    assert contents("out.ome.zarr") == contents("straight.ome.zarr")
