"""What all methods have in common: settings, refusals, honesty and awkward data."""

import pickle
from dataclasses import FrozenInstanceError, fields, replace

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from acquire_deconv import InputError, psf, restore, simulate
from acquire_deconv.model import Convolution, MatrixOperator, Problem
from acquire_deconv.solvers import METHODS, SpiralTv, solve
from tests.solvers.reference import CASES, Case

REGULARISED = ("acquire", "sgp", "pdal", "spiral-tv", "split-bregman", "vmila")
ALL = (*REGULARISED, "richardson-lucy")


def problem_for(method, operator, counts, weight=0.05, **keywords):
    mu = 0.01 * (np.max(counts) or 1) if method in ("auto", "acquire", "sgp") else 0
    weight *= method != "richardson-lucy"
    return Problem(operator, counts, weight=weight, smoothing=mu, **keywords)


@pytest.mark.parametrize("method", ALL)
def test_a_method_can_be_pickled_and_run_again_in_any_units(method):
    case, copy = CASES["open"], pickle.loads(pickle.dumps(METHODS[method]))
    blur = Convolution(case.psf, case.shape)
    first = solve(problem_for(method, blur, case.data), method, max_iter=8).x
    for unit in (2.0**-40, 2.0**40):
        again = solve(problem_for(method, blur, unit * case.data), copy, max_iter=8).x
        np.testing.assert_allclose(again / unit, first, rtol=1e-9)


@pytest.mark.parametrize("method", REGULARISED)
def test_settings_are_frozen_and_checked(method):
    settings = METHODS[method]
    for name in [field.name for field in fields(settings) if field.type is not bool]:
        with pytest.raises(FrozenInstanceError):
            setattr(settings, name, 1)
        for bad in (-1, np.nan, "many"):
            with pytest.raises(InputError, match=name):
                replace(settings, **{name: bad})


@pytest.mark.parametrize(
    ("method", "keywords", "cause"),
    [
        ("acquire", {"smoothing": 0}, "smoothing > 0"),
        ("sgp", {"smoothing": 0}, "smoothing > 0"),
        ("pdal", {"smoothing": 1}, "smoothing=0"),
        ("vmila", {"regularizer": "tgv"}, "only tv, hessian"),
        ("pdal", {"regularizer": "roughness"}, "roughness"),
        ("spiral-tv", {"conserve_flux": True}, "flux"),
        ("split-bregman", {"weight": 0}, "weight > 0"),
        ("richardson-lucy", {}, "no regulariser"),
    ],
)
def test_a_pairing_that_cannot_be_done_is_refused(method, keywords, cause):
    case = Case()
    with pytest.raises(InputError, match=cause):
        restore(case.data, case.psf, method=method, **{"weight": 0.1} | keywords)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("level", [0.0, 7.0])
@pytest.mark.parametrize("method", ALL)
def test_a_flat_image_stays_flat(method, level, dtype):
    blur = Convolution(Case().psf, (9, 10), dtype=dtype)
    solution = solve(problem_for(method, blur, np.full((9, 10), level)), method, max_iter=300)
    np.testing.assert_allclose(solution.x[blur.frame], level, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("method", [m for m in REGULARISED if m != "split-bregman"])
def test_without_a_weight_the_blur_is_inverted(method):
    blur, scene = Convolution([0.2, 0.7, 0.1], (16,), "periodic"), 5.0 + np.arange(16) % 4
    solution = solve(problem_for(method, blur, blur.forward(scene), weight=0), method, tol=1e-9)
    np.testing.assert_allclose(solution.x, scene, rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", *ALL])
def test_a_linear_operator_acts_as_its_matrix(method):
    case = CASES["matrix"]
    matrix, shape = case.system
    products = LinearOperator(matrix.shape, matrix.dot, matrix.T.dot)
    images = [
        solve(problem_for(method, MatrixOperator(a, shape), case.data), method, max_iter=5).x
        for a in (matrix, products)
    ]
    assert images[0].shape == shape != case.data.shape
    np.testing.assert_allclose(*images, rtol=1e-8)


@pytest.fixture(scope="module")
def black_background():
    blur = psf.gaussian(1.5)
    return blur, simulate.observe(simulate.phantom(48), blur, photons=5e5).image


@pytest.mark.parametrize("method", REGULARISED)
def test_a_method_that_claims_to_have_converged_has(black_background, method):
    kernel, counts = black_background
    blur = Convolution(kernel, counts.shape, "periodic", dtype=np.float32)
    problem = problem_for(method, blur, counts, weight=0.005)
    solution = solve(problem, method, max_iter=1000)
    minimiser = solve(problem, tol=0, max_iter=200).x
    distance = simulate.relative_error(solution.x, minimiser)
    assert distance < 0.01 if solution.converged else "limit" in solution.reason


def test_the_safeguard_keeps_spiral_from_stalling():
    random, scene = np.random.default_rng(2), np.zeros((32, 32))
    brightness = random.pareto(1.2, 6) + 0.05
    scene[random.integers(32, size=6), random.integers(32, size=6)] = brightness
    kernel = psf.gaussian(1.5)
    counts = simulate.observe(scene, kernel, photons=3e4).image
    problem = Problem(Convolution(kernel, counts.shape, "periodic"), counts, weight=0.005)
    plain, guarded = (solve(problem, SpiralTv(safeguard=on), max_iter=300) for on in (False, True))
    assert not plain.converged
    assert plain.reason.startswith("Stalled")
    assert guarded.objective < plain.objective / 2
