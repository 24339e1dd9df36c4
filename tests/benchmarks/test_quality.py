"""The frames of the quality benchmark differ from their clean twins by the nuisance alone."""

import numpy as np
import pytest

from benchmarks.quality import scenes, untidy
from benchmarks.quality.nuisances import NUISANCES, OF_STACKS, Frame

LOCAL = "rays", "hot-pixels", "sharp-block", "border", "column", "wedges", "blank-planes"


@pytest.fixture(scope="module")
def stack():
    return next(scene for scene in scenes.generated(0) if scene.light.ndim == 3)


@pytest.mark.parametrize("name", NUISANCES)
def test_a_nuisance_changes_the_frame_and_a_local_one_only_its_own_place(stack, name):
    clean, frame = Frame(stack, 1), Frame(stack, 1, [name])
    changed = frame.stored != clean.stored
    assert changed.any()
    assert frame.away().any()
    if name in LOCAL:
        assert not changed[frame.away()].any()
        assert np.array_equal(frame.truth, clean.truth)


def test_every_nuisance_comes_alone_and_with_two_others():
    cases = untidy.cases(list(NUISANCES), 2 * len(NUISANCES), 7)
    assert {names[0] for _, names in cases[::2]} == set(NUISANCES)
    assert [len(set(names)) for _, names in cases] == [1, 3] * len(NUISANCES)
    for seed, names in cases:
        assert not set(names) & set(OF_STACKS) or untidy._is_stack(seed, names[0])
