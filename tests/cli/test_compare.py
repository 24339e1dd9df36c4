import csv
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from acquire_deconv import io, psf, restore, simulate
from acquire_deconv.solvers import METHODS

COMPARE = "compare noisy.npy --psf gaussian:1.2 -o out --weight 0.02"


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def seen(cli):
    seen = simulate.observe(simulate.phantom(32), psf.gaussian(1.2), photons=1e5, background=3)
    np.save("noisy.npy", seen.image)
    np.save("sharp.npy", seen.truth)
    return seen


def test_the_table_holds_what_restore_gives(cli, seen):
    shown = cli(f"{COMPARE} --truth sharp.npy --background 3 --max-iter 30 --smoothing 2").out
    table, history = rows("out/table.csv"), rows("out/history.csv")
    assert [row["method"] for row in table] == list(METHODS)
    for row in table:
        method = row["method"]
        keywords = {} if method == "richardson-lucy" else {"weight": 0.02}
        keywords["smoothing"] = 2 if method in ("auto", "acquire", "sgp") else 0
        result = restore(
            seen.image, psf.gaussian(1.2), method=method, background=3, max_iter=30, **keywords
        )
        error = simulate.relative_error(result.image, seen.truth)
        assert float(row["objective"]) == pytest.approx(result.objective)
        assert float(row["error"]) == pytest.approx(error)
        assert float(row["mssim"]) == pytest.approx(simulate.mssim(result.image, seen.truth))
        assert re.search(rf"^{method} .* {error:.4f} ", shown, re.MULTILINE)
        path = [sample for sample in history if sample["method"] == method]
        assert (path[0]["iteration"], path[-1]["error"]) == ("1", row["error"])
        assert np.all(np.diff([float(sample["seconds"]) for sample in path]) > 0)
    with Image.open("out/comparison.png") as plot:
        assert np.asarray(plot).std() > 10


def test_without_a_truth_or_a_weight(cli, seen):
    shown = cli("compare noisy.npy --psf gaussian:1.2 -o out --methods sgp,vmila --max-iter 5").out
    first, second = rows("out/table.csv")
    assert "chose the weight" in shown
    assert float(first["weight"]) == float(second["weight"]) > 0
    assert first["error"] == first["mssim"] == ""


def test_by_default_only_methods_that_can_solve_the_problem_run(cli, seen):
    cli(f"{COMPARE} --regularizer tgv --smoothing 0 --max-iter 1")
    assert [row["method"] for row in rows("out/table.csv")] == ["auto", "pdal", "richardson-lucy"]


def test_one_frame_of_one_channel_of_a_stack(cli, refused, counts):
    stack = counts(2, 2, 4, 12, 12)
    io.write("cells.ome.tif", io.Image(stack, "TCZYX", (0.3, 0.1, 0.1), "µm"))
    line = "compare cells.ome.tif --psf gaussian:0.5,1,1 -o out --weight 0.02 --methods pdal"
    assert "--channel" in refused(line)
    assert "--frame, from 0 to 1" in refused(f"{line} --channel 1")
    cli(f"{line} --channel 1 --frame 1 --max-iter 5")
    keywords = {"weight": 0.02, "method": "pdal", "max_iter": 5, "spacing": (3, 1, 1)}
    result = restore(stack[1, 1], psf.gaussian((0.5, 1, 1)), **keywords)
    assert float(rows("out/table.csv")[0]["objective"]) == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--methods newton", "newton"),
        ("--methods sgp vmila --regularizer tgv", "vmila"),
        ("--truth small.npy", "--truth small.npy has shape"),
        ("--truth black.npy", "truth has no positive pixel"),
        ("--time-limit 0", "--time-limit"),
        ("-o noisy.npy", "is a file"),
        ("-o missing/out", "does not exist"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(refused, seen, flags, cause):
    np.save("small.npy", seen.truth[:20])
    np.save("black.npy", 0 * seen.truth)
    assert cause in refused(f"{COMPARE} {flags}")
    assert not Path("out").exists()


def test_earlier_outputs_are_kept_unless_asked(cli, refused, seen):
    line = f"{COMPARE} --methods sgp --max-iter 2"
    cli(line)
    assert "--overwrite" in refused(line)
    cli(f"{line} --overwrite --max-iter 3")
    assert rows("out/table.csv")[0]["iterations"] == "3"


def test_the_example_in_the_docs(cli):
    page = (Path(__file__).resolve().parents[2] / "docs" / "methods.md").read_text("utf-8")
    [code] = re.findall(r"^```sh\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    for line in code.replace("\\\n", "").splitlines():
        cli(line.removeprefix("acquire-deconv "))
    before = simulate.relative_error(io.read("noisy.tif").data, io.read("sharp.tif").data)
    assert all(float(row["error"]) < before for row in rows("comparison/table.csv"))
