import numpy as np
import pytest

from acquire_deconv import simulate, solvers
from acquire_deconv.model import Convolution, Problem
from benchmarks.study import problems, runs
from benchmarks.study.__main__ import main


def test_without_images_it_runs_on_the_phantom_and_can_redraw(tmp_path, capsys):
    main(["--time-limit", "0.02", "-o", str(tmp_path)])
    assert "IRtools" in capsys.readouterr().out
    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    for method in runs.PAPER_METHODS:
        assert tables.count(f"| phantom-gaussian-35 | {method} | ") == 1
    assert "(0.141)" in tables
    assert (tmp_path / "T1-snr40.png").is_file()
    assert (tmp_path / "images" / "phantom-gaussian-40.png").is_file()
    (tmp_path / "tables.md").unlink()
    main(["--redraw", "-o", str(tmp_path)])
    assert (tmp_path / "tables.md").read_text(encoding="utf-8") == tables


def test_one_run_gives_what_a_run_for_each_tolerance_would(tmp_path):
    (tmp_path / "runs").mkdir()
    setup = problems.Setup("phantom", "disk", 25, 0.01, 0.02)
    made = problems.make_instance(setup, simulate.phantom(32), None, seed=0)
    run = runs.run_and_save(made, "sgp", 60, tmp_path)
    blur, mu = Convolution(setup.psf(), (32, 32), "periodic"), 0.01 * made.data.max()
    problem = Problem(blur, made.data, weight=0.02, smoothing=mu, background=1e-10)
    for stop in run.stops:
        alone = solvers.solve(problem, "sgp", x0=made.start, tol=stop.tol)
        assert stop.iterations == alone.iterations
        assert stop.error == pytest.approx(simulate.relative_error(alone.x, made.truth))
    assert runs.load_runs(tmp_path) == {setup.name: {"sgp": run}}


def test_the_paper_has_a_figure_for_every_problem_and_method():
    names = [setup.name for setup in problems.SETUPS]
    assert list(runs.published()) == [(n, m) for n in names for m in runs.PAPER_METHODS]


def test_the_problems_are_the_authors(data):
    scenes = problems.load_scenes(data / "paper")
    for setup in [each for each in problems.SETUPS if each.name in problems.AUTHORS_FILES]:
        with np.load(data / "paper" / problems.AUTHORS_FILES[setup.name]) as stored:
            theirs, truth, weight = stored["psf"], stored["obj"], stored["lambda"].item()
        blurs = [Convolution(each, truth.shape, "periodic") for each in (theirs, setup.psf())]
        np.testing.assert_allclose(*(blur.forward(truth) for blur in blurs), atol=1e-12)
        np.testing.assert_allclose(scenes[setup.image], truth, atol=1e-12)
        assert setup.smoothed_weight == weight
