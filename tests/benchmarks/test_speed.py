"""The speed benchmark's rival solves the problem that it is timed on."""

import numpy as np
import pytest

from benchmarks.speed import plain
from benchmarks.speed.cases import Case, lopsided_psf, observed
from benchmarks.speed.timing import follow, follow_ours


@pytest.mark.parametrize(("boundary", "shape"), [("periodic", (20, 24)), ("open", (6, 10, 12))])
def test_the_plain_algorithm_and_ours_arrive_at_the_same_minimiser(boundary, shape):
    blur = lopsided_psf((3, 5, 5)[-len(shape) :])
    counts = observed(shape, blur, photons=100, floor=0.5)[0].astype(float)
    case = Case("small", counts / counts.max(), blur, boundary, weight=0.05, background=1e-3)
    assert case.distance(case.data) > 0.03
    assert follow(case, plain.acquire(case), seconds=np.inf, iterations=200).arrived
    assert follow_ours(case, "acquire", seconds=600).arrived
