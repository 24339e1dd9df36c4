"""Sharing work among threads."""

import threading

import numpy as np
import pytest

from acquire_deconv import psf, restore
from acquire_deconv._kernels import vectors
from acquire_deconv._kernels.parallel import over_pixels, over_ranges, share_out, using_threads


@pytest.mark.parametrize("count", [1, 2, 3, 31, 1000])
@pytest.mark.parametrize("pixels", [1, 1 << 19, 1 << 30])
def test_every_unit_of_work_is_done_once(count, pixels):
    visits = np.zeros(count, int)

    def visit(start, stop):
        visits[start:stop] += 1
        return stop - start

    with using_threads(3):
        assert over_ranges(visit, count, pixels) == count
    assert np.all(visits == 1)


def test_a_sum_does_not_depend_on_the_threads():
    values, sums = np.random.default_rng(0).standard_normal(2_000_003, np.float32), set()
    for threads in (1, 2, 5):
        with using_threads(threads):
            sums.add(over_pixels(vectors.dot, values, values))
    assert len(sums) == 1
    assert sums.pop() == pytest.approx(np.sum(values.astype(float) ** 2), rel=1e-12)


def test_two_threads_work_at_once_and_one_works_alone():
    meeting = threading.Barrier(2, timeout=60)
    with using_threads(2):
        assert sorted(share_out(lambda _: meeting.wait(), range(2))) == [0, 1]
    with using_threads(1):
        assert set(share_out(lambda _: threading.get_ident(), range(9))) == {threading.get_ident()}


def test_nested_work_keeps_its_order():
    with using_threads(4):
        table = share_out(lambda row: share_out(lambda k: row * k, range(5)), range(2))
    assert table == [[0, 0, 0, 0, 0], [0, 1, 2, 3, 4]]


def test_an_error_in_any_thread_reaches_the_caller():
    with using_threads(3), pytest.raises(ZeroDivisionError):
        share_out(lambda k: 1 / (k - 7), range(20))


@pytest.mark.parametrize("boundary", ["open", "periodic", "reflect"])
@pytest.mark.parametrize("keywords", [{}, {"weight": 0.1, "regularizer": "roughness"}], ids=str)
def test_repeating_the_kernels_of_a_step_is_repeating_the_step(monkeypatch, boundary, keywords):
    image = np.random.default_rng(0).poisson(np.repeat([30, 90, 50], 9), (22, 27))
    repeated = restore(image, psf.moffat(2.5), boundary=boundary, **keywords)
    monkeypatch.setattr("acquire_deconv.model._objective.Objective.is_compiled", False)
    plain = restore(image, psf.moffat(2.5), boundary=boundary, **keywords)
    np.testing.assert_array_equal(repeated.image, plain.image)
