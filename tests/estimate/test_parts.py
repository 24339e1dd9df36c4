"""The parts of the automatic choice, against independent truth."""

import numpy as np
import pytest
from scipy import ndimage, optimize, signal

from acquire_deconv._detector import noise
from acquire_deconv._estimate import postfilter, shares
from acquire_deconv._forward.psf import Psf
from acquire_deconv.model import Problem
from acquire_deconv.solvers.richardson_lucy import accelerated_iterates


def padded_blur(values, center, shape, boundary):
    padded = Psf(values, center).padded(tuple(int(length > 1) for length in shape))
    return padded.blur(shape, (0,) * len(shape), boundary, np.float64)


@pytest.mark.parametrize("boundary", ["open", "periodic", "reflect"])
@pytest.mark.parametrize(
    ("shape", "sizes"), [((9,), (4,)), ((7, 8), (3, 2)), ((1, 6, 5), (3, 1, 4))]
)
def test_the_postfilter_in_the_psf_is_the_postfilter_on_the_image(boundary, shape, sizes):
    random = np.random.default_rng(0)
    blur = padded_blur(random.random(sizes), (0,) * len(shape), shape, boundary)
    objective = Problem(blur, np.ones(shape), weight=0.0)._scaled
    unknowns = random.random(blur.image_shape)
    np.testing.assert_allclose(
        postfilter.with_postfilter(objective).operator.forward(unknowns),
        blur.forward(postfilter.postfiltered(unknowns, objective)),
    )


def test_accelerated_richardson_lucy_outruns_the_plain_iteration(cell):
    blur = padded_blur(cell.psf, (5, 5), cell.counts.shape, "open")
    counts = cell.counts.astype(float) / cell.counts.max()
    fast = accelerated_iterates(Problem(blur, counts, weight=0.0)._scaled)
    plain, seen = np.ones((74, 74)), signal.convolve(np.ones((64, 64)), cell.psf, method="direct")
    for _ in range(40):
        plain *= (
            signal.convolve(counts / signal.convolve(plain, cell.psf, "valid"), cell.psf) / seen
        )
    for _ in range(20):
        image = next(fast)

    def divergence(expected):
        return np.sum(expected - counts * np.log(expected))

    assert divergence(blur.forward(image)) < divergence(signal.convolve(plain, cell.psf, "valid"))


@pytest.mark.parametrize("seed", range(5))
def test_shares_are_the_least_squares_on_the_simplex(seed):
    misses = np.random.default_rng(seed).normal(size=(5, 7)) + 0.7
    cost = misses @ misses.T
    reference = optimize.minimize(
        lambda s: s @ cost @ s,
        np.full(5, 0.2),
        bounds=[(0, 1)] * 5,
        constraints={"type": "eq", "fun": lambda s: s.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(shares._least_on_simplex(cost), reference.x, atol=1e-4)


@pytest.mark.parametrize(
    ("gain", "offset", "read_noise"), [(1, 0, 0), (2.2, 100, 1.2), (0.01, -3, 5)]
)
def test_the_noise_of_a_camera_is_measured(gain, offset, read_noise):
    random = np.random.default_rng(0)
    photons = np.broadcast_to(np.geomspace(2, 300, 300), (300, 300))
    values = offset + gain * (random.poisson(photons) + random.normal(0, read_noise, photons.shape))
    variances = noise.measure_variances([(values, np.ones(values.shape, bool))], (1, 1))
    shift = variances.shift()
    assert variances.gain(shift) == pytest.approx(gain, rel=0.05)
    assert (shift + offset) / gain == pytest.approx(read_noise**2, rel=0.15, abs=0.3)


@pytest.mark.parametrize(
    ("widths", "lengths"), [((1, 1), (1, 1)), ((1, 2), (1, 2)), ((3, 2), (3, 2))]
)
def test_shared_noise_is_measured_along_each_axis(widths, lengths):
    values = ndimage.uniform_filter(np.random.default_rng(0).normal(size=(200, 200)), widths)
    assert noise.apparent_correlation([(values, np.ones(values.shape, bool))]) == lengths
