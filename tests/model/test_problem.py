"""The Poisson term, the whole objective and the feasible sets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from acquire_deconv import InputError
from acquire_deconv.model import Convolution, Problem
from acquire_deconv.model._feasible import FeasibleSet
from acquire_deconv.model._likelihood import Likelihood
from acquire_deconv.solvers.acquire import _QuadraticModel
from tests.solvers.reference import blur_matrix

SHAPE = (6, 7)
every_blur = pytest.mark.parametrize(
    ("sizes", "boundary"),
    [(s, b) for s in ((3, 3), (2, 4), (3, 2)) for b in ("open", "periodic", "reflect")],
)
seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)


class Drawn:
    """A problem with zero counts, a mask, and maps of background and exposure."""

    def __init__(self, sizes, boundary, **penalty):
        random = np.random.default_rng(0)
        psf, self.data = random.random(sizes), random.poisson(2.0, SHAPE)
        self.background, self.exposure = 0.2 + random.random((2, *SHAPE))
        self.mask = random.random(SHAPE) < 0.2
        maps = {name: getattr(self, name) for name in ("background", "exposure", "mask")}
        self.problem = Problem(Convolution(psf, SHAPE, boundary), self.data, **maps, **penalty)
        self.matrix = blur_matrix(psf, SHAPE, boundary)[0].toarray()
        stack = random.random((2, *self.problem._scaled.shape))
        self.x, self.direction = np.squeeze(0.2 + stack[0]), np.squeeze(stack[1] - 0.5)

    def slope_of(self, function):
        ahead, behind = (function(self.x + step * self.direction) for step in (1e-6, -1e-6))
        return (ahead - behind) / 2e-6


@every_blur
def test_the_divergence_is_scipys(sizes, boundary):
    drawn = Drawn(sizes, boundary, weight=0)
    mean = drawn.exposure * (drawn.matrix @ drawn.x.ravel()).reshape(SHAPE) + drawn.background
    expected = special.kl_div(drawn.data, mean)[~drawn.mask].sum()
    assert drawn.problem.objective(drawn.x) == pytest.approx(expected, rel=1e-12)


@every_blur
@pytest.mark.parametrize("regularizer", ["tv", "hessian", "tgv", "roughness"])
def test_the_gradient_is_the_slope_of_the_objective(sizes, boundary, regularizer):
    drawn = Drawn(sizes, boundary, weight=0.3, regularizer=regularizer, smoothing=0.4)
    along = np.vdot(drawn.problem.gradient(drawn.x), drawn.direction)
    assert along == pytest.approx(drawn.slope_of(drawn.problem.objective), abs=1e-6)


@every_blur
def test_acquires_hessian_product_is_the_slope_of_the_gradient(sizes, boundary):
    # Below the Huber width the reweighted quadratic is the regulariser itself.
    drawn = Drawn(sizes, boundary, weight=3.0, smoothing=5.0)
    objective, scale = drawn.problem._scaled, drawn.problem._scale
    model, x = _QuadraticModel(objective, damping=0.25), drawn.x[None] / scale
    model.build(x, objective.blur(x, objective.new_data()), objective.new_unknowns())
    model.hessian_times(drawn.direction[None], product := objective.new_unknowns())
    expected = scale * drawn.slope_of(drawn.problem.gradient) + 0.25 * drawn.direction
    np.testing.assert_allclose(product[0], expected, atol=1e-6)


def test_the_divergence_is_exact_over_the_whole_range_of_counts():
    for count in np.geomspace(1e-30, 1e3, 300):
        found = Likelihood(np.array([count]), 0.0, 1.0).value(np.array([0.01]))
        assert found == pytest.approx(special.kl_div(count, 0.01), rel=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_round_off_below_zero_stays_finite_and_a_nan_is_not_hidden(dtype):
    likelihood = Likelihood(np.tile([0, 1], 20).astype(dtype), 0.0, 1.0)
    blurred = np.full(40, -1e-8, dtype)
    assert np.isfinite(likelihood.value(blurred))
    for derivative in (likelihood.slope, likelihood.curvature):
        assert np.isfinite(derivative(blurred, np.empty_like(blurred))).all()
    blurred[21] = np.nan
    assert np.isnan(likelihood.value(blurred))


def test_a_dual_step_of_the_likelihood_is_its_proximal_map():
    random = np.random.default_rng(0)
    counts, background, weights, steps = 0.05 + random.random((4, 50))
    blurred, start = 3 * random.standard_normal((2, 50))
    Likelihood(counts, background, weights).ascend(blurred, dual := start.copy(), steps)
    # By Moreau's identity, the new dual is the slope at this point.
    mean = blurred + (start - dual) / steps + background
    assert mean.min() > 0
    np.testing.assert_allclose(dual, weights * (1 - counts / mean), atol=1e-9)


@seeded
@given(st.integers(1, 40), st.floats(1e-3, 1e3), st.integers(0, 99))
def test_the_scaled_projection_onto_a_fixed_flux(size, flux, seed):
    random = np.random.default_rng(seed)
    x, scaling, normal = 0.01 + random.random((3, 1, size))
    gradient, move = 5 * random.standard_normal((1, size)), np.empty((1, size))
    slope = FeasibleSet(flux, normal[0]).direction(x, gradient, scaling, 0.7, move)

    def projected(multiplier):
        return np.maximum(x - scaling * (0.7 * gradient - multiplier * normal), 0)

    root = optimize.brentq(lambda m: np.vdot(normal, projected(m)) - flux, -1e10, 1e10, xtol=1e-13)
    np.testing.assert_allclose(x + move, projected(root), rtol=1e-8, atol=1e-9)
    assert slope == pytest.approx(np.vdot(gradient, move))


@seeded
@given(st.integers(2, 30), st.booleans(), st.integers(0, 99))
def test_the_projected_gradient_is_the_limit_of_short_projected_steps(size, fixed, seed):
    random = np.random.default_rng(seed)
    x = (0.1 + random.random((1, size))) * ((random.random(size) < 0.6) | (np.arange(size) == 0))
    gradient, move = random.standard_normal((1, size)), np.empty((1, size))
    feasible = FeasibleSet(x.sum() if fixed else None)
    feasible.direction(x, gradient, np.ones_like(x), 1e-4, move)
    expected = np.linalg.norm(move) / 1e-4
    assert feasible.projected_gradient_norm(x, gradient) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"data": [1, -1, 1]}, "data must be finite and not negative"),
        ({"data": [1, np.nan, 1]}, "data must be finite"),
        ({"data": [1, 1]}, r"data has shape \(2,\)"),
        ({"weight": -1}, "weight must not be negative"),
        ({"regularizer": "l1"}, "regularizer must be one of"),
        ({"regularizer": "roughness"}, "needs smoothing > 0"),
        ({"background": [1, 1]}, "background has shape"),
        ({"mask": True}, "no good pixels"),
        ({"spacing": [1, 1]}, "spacing needs 1"),
        ({"conserve_flux": True, "background": 5}, "conserve_flux needs more light"),
        ({"operator": np.eye(3)}, "MatrixOperator"),
    ],
)
def test_a_bad_problem_is_refused_by_name(keywords, cause):
    good = {"operator": Convolution([1], (3,)), "data": [1, 2, 3], "weight": 0.1}
    with pytest.raises(InputError, match=cause):
        Problem(**good | keywords)
