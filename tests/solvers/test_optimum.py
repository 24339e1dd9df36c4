"""Every method against CVXPY, on a table of small problems."""

from functools import cache

import numpy as np
import pytest

from acquire_deconv import restore
from acquire_deconv.solvers import solve
from tests.solvers.reference import CASES

SMOOTHED = ("auto", "acquire", "sgp")
EXACT = ("auto", "pdal", "spiral-tv", "split-bregman", "vmila")


def exact_methods(case):
    if case.regularizer == "roughness":
        return ()
    return EXACT[:2] if case.conserve_flux or case.regularizer == "tgv" else EXACT


TABLE = [
    pytest.param(name, method, smoothed, id=f"{name}-{method}-{'smoothed' * smoothed or 'exact'}")
    for name, case in CASES.items()
    for smoothed, methods in ((True, SMOOTHED), (False, exact_methods(case)))
    for method in methods
]


@cache
def optimum(name, smoothed):
    return CASES[name].optimum(smoothed)


def distance(image, reference):
    return np.linalg.norm(image - reference) / np.linalg.norm(reference)


@pytest.mark.parametrize(("name", "method", "smoothed"), TABLE)
def test_the_default_stop_is_at_the_optimum(name, method, smoothed):
    problem, (least, minimiser) = CASES[name].problem(smoothed), optimum(name, smoothed)
    solution = solve(problem, method)
    frame = problem.operator.frame
    assert solution.converged
    assert solution.x.min() >= 0
    assert solution.objective == pytest.approx(least, rel=0.002)
    assert distance(solution.x[frame], minimiser[frame]) < 0.01


@pytest.mark.parametrize(
    ("name", "method", "smoothed"),
    [row for row in TABLE if row.values[0] in ("periodic", "zero counts", "tgv", "roughness")],
)
def test_a_tight_tolerance_gets_nearer(name, method, smoothed):
    max_iter = 300 if method in ("auto", "acquire") else 2000
    solution = solve(CASES[name].problem(smoothed), method, tol=1e-7, max_iter=max_iter)
    assert solution.objective == pytest.approx(optimum(name, smoothed)[0], rel=2e-4)


@pytest.mark.parametrize("name", ["zero counts", "3-D, open"])
@pytest.mark.parametrize("method", [*SMOOTHED[1:], *EXACT])
def test_restore_solves_the_stated_problem_in_float32(name, method):
    case, smoothed = CASES[name], method in SMOOTHED[1:]
    names = ("weight", "boundary", "background", "spacing", "mask")
    result = restore(
        case.data.astype(np.uint16),
        case.psf,
        method=method,
        smoothing=case.smoothing(smoothed),
        **{name: getattr(case, name) for name in names},
    )
    least, minimiser = optimum(name, smoothed)
    assert (result.method, result.image.dtype) == (method, np.float32)
    assert result.objective == pytest.approx(least, rel=0.002)
    assert distance(result.image, minimiser[case.problem(smoothed).operator.frame]) < 0.01


@pytest.mark.parametrize("method", [*SMOOTHED[1:], *EXACT])
def test_the_reported_objective_is_that_of_the_returned_image(method):
    case, smoothed = CASES["zero counts, open"], method in SMOOTHED[1:]
    solution = solve(case.problem(smoothed), method, max_iter=7)
    assert solution.objective == pytest.approx(case.optimum(smoothed, at=solution.x)[0], rel=1e-4)


@pytest.mark.parametrize("method", [*SMOOTHED, "pdal"])
def test_every_iterate_has_the_flux(method):
    case, sums = CASES["flux"], []
    problem = case.problem(smoothed=method != "pdal")
    solve(problem, method, x0=3.0, max_iter=20, callback=lambda now: sums.append(now.image.sum()))
    np.testing.assert_allclose(sums, np.sum(case.data - case.background), rtol=1e-9)
