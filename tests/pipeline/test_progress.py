"""One bar follows a run from its search to its last tile."""

from itertools import groupby, pairwise

import numpy as np
import pytest

from acquire_deconv import psf, restore
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.progress import ProgressBar, step_counter

IMAGE, PSF = np.random.default_rng(0).poisson(30, (2, 48, 48)), psf.gaussian(1.2)


@pytest.mark.parametrize("keywords", [{}, {"weight": 0.05, "tile": 24}])
def test_the_share_done_grows_through_the_stages_to_the_whole(monkeypatch, keywords):
    drawn = []
    monkeypatch.setattr(ProgressBar, "_draw", lambda _, *state: drawn.append(state))
    restore(IMAGE, PSF, channel_axis=0, progress=True, **keywords)
    titles, done, totals, notes = zip(*drawn, strict=True)
    assert [title for title, _ in groupby(titles)] == ["Choosing", "Restoring"]
    assert all(later >= earlier - 1e-6 for earlier, later in pairwise(done))
    assert 0 < done[titles.index("Restoring") - 1] < totals[0]  # the solve is counted at once
    assert done[-1] == pytest.approx(totals[-1])
    assert notes[-1] == ("8/8" if keywords else "2/2")


def test_only_a_bar_that_is_asked_for_is_drawn(capsys):
    restore(IMAGE[0], PSF, weight=0.05)
    assert "left" not in capsys.readouterr().err
    restore(IMAGE[0], PSF, weight=0.05, progress=True)
    assert "left" in capsys.readouterr().err


def test_a_task_that_outlasts_its_forecast_keeps_moving_and_never_seems_done():
    shares = []
    advance = step_counter(Controls(on_share=shares.append), "Restoring", "iteration", [5, 1, 4])
    for _ in range(50):
        advance()
    assert shares[:2] == pytest.approx([0.5, 0.6])
    assert all(earlier < later < 1 for earlier, later in pairwise(shares))
