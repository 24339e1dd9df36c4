"""Decide once for each channel: its estimator, and the tiles of all its frames."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from acquire_deconv._detector.survey import in_memory, survey_regions
from acquire_deconv._forward.psf import Psf
from acquire_deconv._pipeline.budget import parse_tile
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.engine import Phase, Task, named
from acquire_deconv._pipeline.forecast import SEARCH, before_deciding
from acquire_deconv._pipeline.grid import TileGrid
from acquire_deconv._pipeline.layout import Workload, lay_out
from acquire_deconv._pipeline.options import Options
from acquire_deconv._pipeline.plan import Plan, make_plan
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.source import Channel, Frame, Source

_CANDIDATES = 7  # so many evenly spaced frames compete to stand for their channel
PLANNING_BYTES = 500_000_000  # the sample is bounded, whatever the frame's size


@dataclass(frozen=True, eq=False)
class Decision:
    """For one channel: the `plan` that its frame number `sample` led to, and the tiles."""

    sample: int
    plan: Plan
    grid: TileGrid
    notes: tuple[str, ...]


def decide(source: Source, options: Options) -> list[Decision]:
    """What cannot fit is refused before the search, which then settles the halos."""
    _grids(source, [Plan(channel.settings) for channel in source], options)
    engine, chosen = options.search_engine or options.engine, dict[int, tuple[int, Plan]]()

    def task(number: int, channel: Channel) -> Task:
        spaced = np.linspace(0, len(channel.frames) - 1, _CANDIDATES).round().astype(int).tolist()
        picks = spaced if channel.sample is None else [channel.sample]
        frames = {pick: engine.sendable(channel.frames[pick]) for pick in picks}
        work = partial(_choose, frames, channel.psf, channel.settings)
        return Task("", work, partial(chosen.__setitem__, number))

    tasks = (task(*each) for each in enumerate(source))
    options.bar.expect(before_deciding(source))
    phase = Phase("Choosing", len(source), PLANNING_BYTES, stage=SEARCH)
    engine.run(phase, tasks, options.controls, options.bar)
    samples, plans = zip(*(chosen[number] for number in range(len(source))), strict=True)
    return [
        Decision(sample, plan, grid, tuple(notes))
        for sample, plan, (grid, notes) in zip(
            samples, plans, _grids(source, plans, options), strict=True
        )
    ]


def workload(channels: Sequence[tuple[Channel, Plan]]) -> Workload:
    """Of channels whose frames have the same shape."""
    models = [(plan.forward_model(c.psf, c.dtype), plan.estimator) for c, plan in channels]
    indivisible = any(plan.settings.conserve_flux for _, plan in channels)
    return Workload(channels[0][0].shape, models, indivisible)


def _grids(
    source: Source, plans: Sequence[Plan], options: Options
) -> list[tuple[TileGrid, list[str]]]:
    """Channels share a grid where they can, because they share the output's chunks."""
    kinds = [(channel.shape, channel.settings.boundary) for channel in source]
    alike = defaultdict(list)
    for kind, channel, plan in zip(kinds, source, plans, strict=True):
        alike[kind].append((channel, plan))
    allowance = options.engine.allowance
    layouts = {
        kind: lay_out(workload(channels), parse_tile(options.tile, kind[0]), allowance)
        for kind, channels in alike.items()
    }
    return [layouts[kind] for kind in kinds]


def _choose(
    candidates: Mapping[int, Frame], psf: Psf, settings: Settings, controls: Controls
) -> tuple[int, Plan]:
    sample = liveliest(candidates)
    with named(candidates[sample].label):
        return sample, make_plan(candidates[sample], psf, settings, controls)


def liveliest(candidates: Mapping[int, Frame]) -> int:
    """Take a frame with something in it: the first may be dark, and the top plane empty."""

    def spread(number: int) -> float:
        image = candidates[number].image
        blocks = [in_memory(image[region]).ravel() for region in survey_regions(image.shape)]
        finite = (values := np.concatenate(blocks))[np.isfinite(values)]
        return float(finite.std(dtype=np.float64)) if finite.size else -1.0

    return max(candidates, key=spread) if len(candidates) > 1 else next(iter(candidates))
