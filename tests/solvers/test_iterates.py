"""The first iterates of the methods against their textbook forms, on dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal

from acquire_deconv import restore
from acquire_deconv.solvers import Pdal, SpiralTv, SplitBregman, solve
from tests.solvers.reference import Case, Differences

CASE = Case(shape=(8, 8))
SCALE = CASE.data.max()
A = CASE.system[0].toarray()
D = np.vstack([Differences(CASE.shape, periodic=True).forward(axis).toarray() for axis in (0, 1)])
Y, B, WEIGHT = CASE.data.ravel() / SCALE, CASE.background / SCALE, CASE.weight


def iterate(method, count, case=CASE, smoothed=False):
    return solve(case.problem(smoothed), method, tol=0, max_iter=count).x.ravel() / SCALE


def lengths(pairs):
    return np.tile(np.hypot(*pairs.reshape(2, -1)), 2)


def kl(x):
    return np.sum(Y * np.log(Y / (A @ x + B)) + A @ x + B - Y)


def kl_gradient(x):
    return A.T @ (1 - Y / (A @ x + B))


@pytest.mark.parametrize("boundary", ["periodic", "open", "reflect"])
@pytest.mark.parametrize("shape", [(30,), (9, 12), (4, 5, 6)])
def test_richardson_lucy(boundary, shape):
    case = Case(shape=shape, boundary=boundary, masked=True, peak=20, floor=0, background=0.5)
    matrix, good, x = case.system[0], ~case.mask.ravel(), np.full(case.system[0].shape[1], 4.0)
    seen = matrix.T @ good
    for _ in range(50):
        back_projected = matrix.T @ (good * case.data.ravel() / (matrix @ x + 0.5))
        x *= np.divide(back_projected, seen, out=np.ones_like(x), where=seen > 0)
    keywords = {"boundary": boundary, "mask": case.mask, "background": 0.5, "x0": 4.0}
    result = restore(case.data, case.psf, method="richardson-lucy", **keywords)
    expected = x.reshape(case.system[1])[case.problem(False).operator.frame]
    assert result.iterations == 50
    np.testing.assert_allclose(result.image, expected, rtol=1e-7, atol=1e-9)


def test_richardson_lucy_with_no_other_keyword():
    counts, psf = CASE.data, np.outer([1, 2, 1], [1, 3, 2]) / 24
    x = np.ones((10, 10))
    for _ in range(50):
        x *= signal.correlate(counts / signal.convolve(x, psf, "valid"), psf)
        x /= signal.correlate(np.ones_like(counts), psf)
    result = restore(counts.astype(np.uint16), psf, method="richardson-lucy")
    np.testing.assert_allclose(result.image, x[1:-1, 1:-1], rtol=1e-3)


def test_pdal():
    x, p, q, theta, tau = Y.copy(), np.zeros(len(A)), np.zeros(len(D)), 1.0, np.sqrt(2 / 8)
    for _ in range(13):  # the first primal step is null
        old, x = x, np.maximum(x - tau * (A.T @ p + D.T @ q), 0)
        theta = np.sqrt(1 + theta) / 0.7
        while True:
            theta *= 0.7
            sigma, ahead = 25 * theta * tau, x + theta * (x - old)
            a, moved = p + sigma * (A @ ahead + B), q + sigma * D @ ahead
            dp = (1 + a - np.sqrt((a - 1) ** 2 + 4 * sigma * Y)) / 2 - p
            dq = moved / np.maximum(1, lengths(moved) / WEIGHT) - q
            pulled = np.linalg.norm(A.T @ dp + D.T @ dq)
            if 5 * theta * tau * pulled <= 0.99 * np.linalg.norm([*dp, *dq]):
                break
        p, q, tau = p + dp, q + dq, theta * tau
    np.testing.assert_allclose(iterate(Pdal(), 12), x, atol=1e-10)


def test_split_bregman():
    x, e1, e2, e3 = Y.copy(), 0, 0, 0
    for _ in range(12):
        a = D @ x + e1
        d = a * np.maximum(0, 1 - 1 / (5 * np.maximum(lengths(a), 1e-30)))
        t = (A @ x + B + e2 - 1 / (8 * WEIGHT)) / 2
        z, w = t + np.sqrt(t**2 + Y / (8 * WEIGHT)) - B, np.maximum(x + e3, 0)
        e1, e2, e3 = a - d, e2 + A @ x - z, e3 + x - w
        matrix = 5 * D.T @ D + 8 * A.T @ A + 8 * np.eye(x.size)
        x = np.linalg.solve(matrix, 5 * D.T @ (d - e1) + 8 * A.T @ (z - e2) + 8 * (w - e3))
    np.testing.assert_allclose(iterate(SplitBregman(), 12), np.maximum(x, 0), atol=1e-10)


def test_spiral_without_a_regulariser():
    x, alpha, values = Y.copy(), 1.0, [kl(Y)]
    for _ in range(12):
        while True:
            step = np.maximum(x - kl_gradient(x) / alpha, 0) - x
            if kl(x + step) <= max(values[-11:]) - 0.1 * alpha / 2 * step @ step:
                break
            alpha *= 2
        x += step
        values.append(kl(x))
        alpha = np.sum(Y * (A @ step / (A @ x + B)) ** 2) / (step @ step)
    ours = iterate(SpiralTv(safeguard=False), 12, replace(CASE, weight=0))
    np.testing.assert_allclose(ours, x, atol=1e-8)


def test_sgp():
    def weights(x):
        return 1 / np.maximum(lengths(D @ x), 0.01)

    def value(x):
        return kl(x) + WEIGHT * np.sum(weights(x) * (D @ x) ** 2 + 0.5 / weights(x)) / 2

    def gradient(x):
        return kl_gradient(x) + WEIGHT * D.T @ (weights(x) * (D @ x))

    def scaling(x):
        level = (1 - B / Y.mean()) * A.T @ Y
        assert level.max() < 50 * level.min()
        split = x / (1 + WEIGHT * ((D**2).T @ weights(x)) * x)
        return np.clip(split, level.min() / 10, level.max() * 10)

    x, alpha, threshold, short = Y.copy(), 1.3, 0.5, []
    for k in range(12):
        g, rho = gradient(x), 1.0
        d = np.maximum(x - alpha * scaling(x) * g, 0) - x
        while value(x + rho * d) > value(x) + 1e-4 * rho * g @ d:
            rho *= 0.4
        x, s = x + rho * d, rho * d
        c, v = scaling(x), gradient(x) - g
        long = (s / c) @ (s / c) / (s / c @ v)
        short.append(s * c @ v / (c * v @ (c * v)))
        if k >= 2 and short[-1] / long >= threshold:
            alpha, threshold = long, 1.1 * threshold
        else:
            alpha, threshold = min(short[-3:]), threshold * (0.9 if k >= 2 else 1)
    np.testing.assert_allclose(iterate("sgp", 12, smoothed=True), x, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_scaled_projection_on_a_fixed_flux(seed):
    objective = replace(CASE, conserve_flux=True).problem(smoothed=True)._scaled
    x, gradient, scaling = np.random.default_rng(seed).lognormal(size=(3, *objective.shape))
    flux, move = np.sum(Y - B), np.empty_like(x)
    objective.feasible.direction(x, gradient, scaling, 0.7, move)

    def projected(shift):
        return np.maximum(x - 0.7 * scaling * gradient + shift * scaling, 0)

    shift = optimize.brentq(lambda shift: projected(shift).sum() - flux, -1e3, 1e3, xtol=1e-14)
    np.testing.assert_allclose(x + move, projected(shift), atol=1e-10)

    def tangent(shift):
        return np.where(bound, np.maximum(shift - gradient, 0), shift - gradient)

    bound = projected(shift) == 0
    assert 0 < bound.sum() < bound.size
    expected = np.linalg.norm(tangent(optimize.brentq(lambda s: tangent(s).sum(), -1e3, 1e3)))
    norm = objective.feasible.projected_gradient_norm(projected(shift), gradient)
    assert norm == pytest.approx(expected)
