"""Starting, watching and stopping a run, and running several at once."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from acquire_deconv import psf, restore

PSF = psf.gaussian(1.2, shape=(7, 7))


def counts(*shape, seed=0):
    return np.random.default_rng(seed).poisson(30 + 60 * (np.indices(shape)[-1] % 20 > 9))


def short_run(seed, threads=2):
    """Large enough that each kernel is shared among threads."""
    image = counts(730, 730, seed=seed)
    return restore(image, PSF, weight=0.02, max_iter=1, threads=threads).image


def test_calls_from_several_threads_equal_the_same_calls_alone():
    def call(k):
        if k < 2:
            return short_run(k)
        keywords = {"method": ("auto", "acquire")[k % 2], "max_iter": 15}
        return restore(counts(30 + k, 50, seed=k), PSF, weight=0.02, **keywords).image

    alone = [short_run(k, threads=1) if k < 2 else call(k) for k in range(10)]
    with ThreadPoolExecutor(5) as pool:
        assert all(map(np.array_equal, pool.map(call, range(10)), alone))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_use_threads_after_its_parent_has():
    expected = short_run(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(short_run, [0]).get(120), expected)


def test_a_callback_sees_every_iteration_and_can_stop_the_run():
    seen = []

    def watch(now):
        seen.append((now.iteration, now.objective, now.image))
        return now.iteration == 3

    result = restore(counts(20, 30), PSF, weight=0.02, callback=watch)
    iterations, objectives, images = zip(*seen, strict=True)
    assert (iterations, result.iterations, result.converged) == ((1, 2, 3), 3, False)
    assert "callback" in result.reason
    np.testing.assert_array_equal(result.history["objective"], objectives)
    np.testing.assert_array_equal(result.image, images[-1])
    assert not np.array_equal(images[0], images[1])


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}])
def test_a_limit_is_not_convergence_and_is_named(limit):
    result = restore(counts(20, 30), PSF, weight=0.02, **limit)
    assert (result.iterations, result.converged) == (1, False)
    assert next(iter(limit)) in result.reason


@pytest.mark.parametrize(
    ("method", "start"),
    [("auto", 0), ("auto", 1e-3), ("auto", 1e4), ("acquire", 1e-3), ("acquire", 1e4)],
)
def test_a_poor_start_ends_at_the_same_minimiser(method, start):
    image = counts(20, 30)
    usual = restore(image, PSF, weight=0.05).image
    result = restore(image, PSF, weight=0.05, x0=start, method=method)
    assert result.converged
    assert np.linalg.norm(result.image - usual) < 0.02 * np.linalg.norm(usual)


def test_a_start_where_the_likelihood_vanishes_is_not_taken_for_the_minimiser():
    assert not restore(counts(20, 30), PSF, weight=0.05, x0=0, method="acquire").converged


@pytest.mark.parametrize(
    ("stored", "asked", "expected"),
    [("u2", None, "f4"), ("f4", None, "f4"), ("f8", None, "f8"), ("f8", "f4", "f4")],
)
def test_precision(stored, asked, expected):
    image = counts(9, 9).astype(stored)
    assert restore(image, PSF, weight=0.1, dtype=asked, max_iter=1).image.dtype == expected
