"""Differences and penalties against matrices that share no code with the package."""

from itertools import combinations

import numpy as np
import pytest
from scipy import optimize

from acquire_deconv.model._regularizers import REGULARIZERS, build_penalty
from acquire_deconv.model._stencil import Grid
from tests.solvers.reference import Differences, defined

WEIGHT, SMOOTHING = 0.7, 0.4
# Rows shorter than a vector, of several vectors, and with a remainder.
SHAPES = {(83,): (1,), (2, 3): (1, 1), (4, 35): (1, 1.5), (3, 4, 5): (2.5, 1, 1.2)}

every_grid = pytest.mark.parametrize(
    "grid",
    [
        pytest.param(Grid(shape, spacing, periodic, np.dtype(float)), id=f"{shape}-{periodic}")
        for shape, spacing in SHAPES.items()
        for periodic in (False, True)
    ],
)
every_regularizer = pytest.mark.parametrize("name", REGULARIZERS)


def matrices(name, grid):
    """For each term, K as an array of (component, pixel, unknown)."""
    d = Differences(grid.shape, grid.periodic, grid.spacing)
    slopes, pairs = [d.forward(a).toarray() for a in d.axes], list(combinations(d.axes, 2))
    if name == "tv":
        return [np.array(slopes)]
    if name == "hessian":
        mixed = [np.sqrt(2) * slopes[a] @ slopes[b] for a, b in pairs]
        return [np.array([d.second(a).toarray() for a in d.axes] + mixed)]
    pixels = len(slopes[0])
    if name == "roughness":
        rises = sum(d.along(a, {0: -1, 1: 1}).toarray() for a in d.axes)
        return [np.array([*slopes, np.eye(pixels) + rises / (2 * len(d.axes))])]
    x, *v = np.split(np.eye(pixels * (1 + len(d.axes))), 1 + len(d.axes))
    first = [slopes[a] @ x - defined(d.forward(a))[:, None] * v[a] for a in d.axes]
    second = [d.backward(a) @ v[a] for a in d.axes]
    for a, b in pairs:
        both = defined(d.backward(a)) * defined(d.backward(b)) / np.sqrt(2)
        second.append(both[:, None] * (d.backward(b) @ v[a] + d.backward(a) @ v[b]))
    return [np.array(first), np.array(second)]


def value(name, terms, x):
    if name == "roughness":
        *slopes, mean = terms[0] @ x.ravel()
        return WEIGHT * np.sum(np.square(slopes) / (mean + SMOOTHING))
    total = 0.0
    for share, matrix in zip((1, 2), terms, strict=False):
        size = np.linalg.norm(matrix @ x.ravel(), axis=0)
        total += share * np.where(size > SMOOTHING, size, (size**2 / SMOOTHING + SMOOTHING) / 2)
    return WEIGHT * np.sum(total)


def make(name, grid):
    penalty = build_penalty(name, grid, WEIGHT, SMOOTHING)
    x, direction = np.random.default_rng(0).random((2, penalty.fields, *grid.shape))
    return penalty, x, direction - 0.5


@every_grid
@every_regularizer
def test_differences_and_their_adjoints(name, grid):
    (penalty, x, _), random = make(name, grid), np.random.default_rng(1)
    for term, matrix in zip(penalty.terms, matrices(name, grid), strict=True):
        expected = (matrix @ x.ravel()).reshape(term.stencil.output_shape)
        np.testing.assert_allclose(term.stencil.apply(x), expected, atol=1e-12)
        dual, total = random.standard_normal(expected.shape), x.copy()
        term.stencil.add_adjoint(dual, total)
        transposed = dual.ravel() @ matrix.reshape(dual.size, -1)
        np.testing.assert_allclose((total - x).ravel(), transposed, atol=1e-12)


@every_grid
@every_regularizer
def test_the_bound_dominates_the_weighted_normal_matrix(name, grid):
    penalty, x, _ = make(name, grid)
    for term, matrix in zip(penalty.terms, matrices(name, grid), strict=True):
        bound, rows = np.zeros_like(x), (np.sqrt(x[0]).reshape(-1, 1) * matrix).reshape(-1, x.size)
        term.stencil.add_bound(x[0], bound)
        assert np.linalg.eigvalsh(np.diag(bound.ravel()) - rows.T @ rows).min() > -1e-10


@every_grid
@every_regularizer
def test_value_and_gradient(name, grid):
    (penalty, x, direction), terms = make(name, grid), matrices(name, grid)
    assert penalty.value(x, np.empty(grid.shape)) == pytest.approx(value(name, terms, x))
    gradient = np.zeros_like(x)
    penalty.linearize(x, gradient)
    ahead, behind = (value(name, terms, x + step * direction) for step in (1e-6, -1e-6))
    assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / 2e-6, abs=1e-6)


@every_grid
@every_regularizer
def test_the_quadratic_models_hessian_product_and_diagonal(name, grid):
    (penalty, x, direction), hessian = make(name, grid), 0.0
    for share, matrix in zip((1, 2), matrices(name, grid), strict=False):
        if name == "roughness":
            matrix, weights = matrix[:-1], 2 / (matrix[-1] @ x.ravel() + SMOOTHING)
        else:
            weights = share / np.maximum(np.linalg.norm(matrix @ x.ravel(), axis=0), SMOOTHING)
        hessian += WEIGHT * sum(part.T @ (weights[:, None] * part) for part in matrix)
    product, diagonal = np.zeros_like(x), np.empty_like(x)
    penalty.linearize(x, np.zeros_like(x))
    penalty.add_curvature(direction, product)
    np.testing.assert_allclose(product.ravel(), hessian @ direction.ravel(), atol=1e-10)
    penalty.diagonal(diagonal)
    if min(grid.shape) > 2:  # on a shorter ring, two taps meet in one pixel
        np.testing.assert_allclose(diagonal.ravel(), np.diag(hessian), atol=1e-10)


@pytest.mark.parametrize("smoothing", [0.0, 0.4])
def test_a_dual_step_of_a_norm_is_its_proximal_map(smoothing):
    grid, random = Grid((5, 37), (1, 1), False, np.dtype(float)), np.random.default_rng(0)
    x, steps, radii = random.random((3, *grid.shape))
    term, dual = build_penalty("tv", grid, radii, smoothing).terms[0], random.random((2, 5, 37))
    # The conjugate of r * huber is a ball's indicator plus smoothing * |q|² / (2 r).
    moved = dual + steps * (matrices("tv", grid)[0] @ x.ravel()).reshape(dual.shape)
    moved /= 1 + steps * smoothing / radii
    expected = dual + 1.5 * (moved / np.maximum(np.hypot(*moved) / radii, 1) - dual)
    term.ascend(x[None], dual, steps, 1.5)
    np.testing.assert_allclose(dual, expected, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [1e-2, 1, 1e2, 1e5])
def test_a_dual_step_of_roughness_is_the_nearest_point_of_its_paraboloid(size, dtype):
    grid = Grid((70,), (1,), False, np.dtype(dtype))
    start = size * np.random.default_rng(0).standard_normal((2, 70))
    dual, zeros = start.astype(dtype), np.zeros((1, 70), dtype)
    build_penalty("roughness", grid, WEIGHT, SMOOTHING).terms[0].ascend(zeros, dual, zeros[0] + 1)
    for (a, b), found in zip(start.T + np.array([0, SMOOTHING]), dual.T, strict=True):
        if b + a * a / (4 * WEIGHT) > 0:

            def slope(t, a=a, b=b):  # of the squared distance to the point (t, -t² / (4 weight))
                return t - a + (t * t / (4 * WEIGHT) + b) * t / (2 * WEIGHT)

            a = optimize.brentq(slope, *sorted((0, a)))
            b = -a * a / (4 * WEIGHT)
        np.testing.assert_allclose(found, (a, b), rtol=1e-4, atol=1e-6 * size)
