"""How much work each stage of a run will be, for the time left.

The unit is one unknown under one blur and its adjoint. The constants are ratios of measured times;
``python -m benchmarks.speed --only progress`` shows how well they hold.
"""

from collections.abc import Sequence
from math import prod

from acquire_deconv import _tuned
from acquire_deconv._detector.survey import survey_regions
from acquire_deconv._pipeline.grid import TileGrid
from acquire_deconv._pipeline.plan import Plan
from acquire_deconv._pipeline.source import Channel, Source

FIT, SEARCH, SOLVE = "fit", "search", "solve"
FIT_TRIALS, _FIT_WORK = 18, 2.2e8
_SURVEY_BLURS, _TRIAL_BLURS = 90, 40


def before_deciding(source: Source, fits: int = 0) -> dict[str, float]:
    """With a usual choice and no tiles, and with so many fits of a PSF."""
    whole = [(Plan(each.settings), TileGrid.whole(each.shape)) for each in source]
    work = {SEARCH: sum(map(_search_work, source)), SOLVE: solve_work(source, whole)}
    return work | ({FIT: fits * _FIT_WORK} if fits else {})


def solve_work(source: Source, decided: Sequence[tuple[Plan, TileGrid]]) -> float:
    """Of all frames."""
    return sum(
        len(channel.frames)
        * len(grid)
        * _unknowns(channel, grid.largest_block)
        * sum(plan.estimator.iteration_costs())
        for channel, (plan, grid) in zip(source, decided, strict=True)
    )


def _search_work(channel: Channel) -> float:
    shape, trials = channel.shape, Plan(channel.settings).estimator.trials()
    regions = survey_regions(shape)
    surveyed = len(regions) * _unknowns(channel, [part.stop - part.start for part in regions[0]])
    tried = _unknowns(channel, shape)
    tried *= _tuned.MOST_FOLDS if _tuned.MOST_FOLDS * tried <= _tuned.PIXELS_WORTH_REPEATING else 1
    if prod(shape) > _tuned.WHOLE_UP_TO:
        tried = _tuned.PATCHES[len(shape)] * _unknowns(channel, _tuned.PATCH_SIDES[len(shape)])
    return _SURVEY_BLURS * surveyed + _TRIAL_BLURS * trials * tried


def _unknowns(channel: Channel, block: Sequence[int]) -> float:
    return prod(length + margin for length, margin in zip(block, channel.psf.margins, strict=True))
