"""ACQUIRE on the two problems that the paper's authors published with their program."""

from typing import NamedTuple

import numpy as np
import pytest

from acquire_deconv import restore, simulate
from acquire_deconv.model import Convolution, Problem
from acquire_deconv.solvers import Acquire, solve
from tests.solvers.reference import CASES

# The paper's error and MSSIM, the paper's tolerance, and the objective of the authors' program.
PUBLISHED = {
    "cameraman_motion": (0.0813, 0.809, 1e-4, 12.761164),
    "phantom_gauss": (0.129, 0.985, 1e-6, 8.3704208),
}


class Authors(NamedTuple):
    problem: Problem
    counts: np.ndarray
    truth: np.ndarray


def load(data, name):
    with np.load(data / "paper" / f"authors_{name}_snr40.npz") as stored:
        counts, truth, psf, weight = (stored[key] for key in ("gn", "obj", "psf", "lambda"))
    blur, mu = Convolution(psf, counts.shape, "periodic"), 0.01 * counts.max()
    problem = Problem(blur, counts, weight=weight.item(), smoothing=mu, background=1e-10)
    return Authors(problem, counts, truth)


def assert_as_published(name, authors, image):
    error, mssim, _, objective = PUBLISHED[name]
    assert simulate.relative_error(image, authors.truth) == pytest.approx(error, rel=0.003)
    assert simulate.mssim(image, authors.truth) == pytest.approx(mssim, abs=0.001)
    assert authors.problem.objective(image) / authors.counts.max() <= objective * (1 + 2e-4)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_papers_start_and_tolerance(data, name):
    authors = load(data, name)
    start = authors.counts.mean() if "motion" in name else authors.counts
    solution = solve(authors.problem, "acquire", x0=start, tol=PUBLISHED[name][2])
    assert solution.converged
    assert_as_published(name, authors, solution.x)
    assert np.all(np.diff(solution.history["objective"]) <= 0)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", PUBLISHED)
def test_plain_restore(data, name, dtype):
    problem, counts, _ = authors = load(data, name)
    result = restore(
        counts.astype(dtype),
        problem.operator.psf,
        method="acquire",
        boundary="periodic",
        weight=problem.weight,
        smoothing=problem.smoothing,
    )
    assert result.converged
    assert_as_published(name, authors, result.image)


def test_the_nonmonotone_search_stalls_without_the_safeguard_and_says_so(data):
    authors = load(data, "cameraman_motion")
    keywords = {"x0": authors.counts.mean(), "tol": 1e-4}
    stalled = solve(authors.problem, Acquire(memory=5, safeguard=False), **keywords)
    assert np.diff(stalled.history["objective"]).max() > 0
    assert not stalled.converged
    assert simulate.relative_error(stalled.x, authors.truth) > 0.1
    guarded = solve(authors.problem, Acquire(memory=5), **keywords)
    assert_as_published("cameraman_motion", authors, guarded.x)


@pytest.mark.parametrize("name", ["open", "zero counts", "flux"])
def test_the_nonmonotone_search_keeps_below_its_recent_values(name):
    solution = solve(CASES[name].problem(smoothed=True), Acquire(memory=5), x0=1e3, tol=1e-7)
    values = solution.history["objective"]
    assert all(values[k] <= values[max(k - 5, 0) : k].max() for k in range(1, len(values)))
    assert solution.objective == pytest.approx(CASES[name].optimum(smoothed=True)[0], rel=1e-4)
