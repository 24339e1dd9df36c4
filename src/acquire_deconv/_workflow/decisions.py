"""Decide once for each channel of a file: its model, and the tiles of all its frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from acquire_deconv import io
from acquire_deconv._restore.plan import Plan as Model
from acquire_deconv._restore.plan import make_plan as make_model
from acquire_deconv._restore.plan import working_dtype
from acquire_deconv._restore.psf_input import Psf, prepare_psf
from acquire_deconv._restore.request import PixelMaps, Supervision, split_keywords
from acquire_deconv._restore.settings import Settings
from acquire_deconv._restore.survey import survey_regions
from acquire_deconv._tiling.budget import parse_tile
from acquire_deconv._tiling.engine import Engine, Stage, Task, named
from acquire_deconv._tiling.grid import Grid
from acquire_deconv._tiling.layout import Workload, lay_out
from acquire_deconv._tiling.section import is_in_file
from acquire_deconv._workflow.plan import ChannelPlan, Plan

# How many evenly spaced pieces compete to stand for their channel.
_CANDIDATES = 7
_SEARCH_BYTES = 500_000_000


@dataclass(frozen=True, eq=False)
class Decision:
    """For one channel: the `model` that its piece number `sample` led to, and the tiles."""

    sample: int
    model: Model
    grid: Grid
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Channel:
    """A channel's inputs as the solver takes them. `image` is the file's, perhaps in memory."""

    file: Plan
    plan: ChannelPlan
    image: io.Image
    psf: Psf
    settings: Settings

    @classmethod
    def of(cls, file: Plan, plan: ChannelPlan, image: io.Image) -> "Channel":
        with named(plan.pieces[0].label(image)):
            settings, _ = split_keywords(file.keywords_for(plan, plan.pieces[0]), plan.settings)
            psf = prepare_psf(plan.psf.array, len(plan.shape), settings.psf_center)
        return cls(file, plan, image, psf, settings)

    def label(self, piece: int) -> str:
        return self.plan.pieces[piece].label(self.image)

    def inputs(self, piece: int) -> tuple[Any, PixelMaps]:
        """The pixels and the maps of a piece: still in their files, or else its share alone."""

        def own(section: Any) -> Any:
            return section if is_in_file(section) else section[...]

        place = self.plan.pieces[piece]
        keywords = self.file.keywords_for(self.plan, place)
        maps = PixelMaps(**{name: own(keywords[name]) for name in self.settings.arrays})
        return own(place.section(self.image.data, self.image.axes)), maps


def decide(channels: Sequence[Channel], engine: Engine, supervision: Supervision) -> list[Decision]:
    """Choose on one piece of each channel, so that its frames stay comparable."""
    # What cannot fit is refused before the search, which then settles the halos.
    _grids(channels, [channel.settings for channel in channels], engine)
    chosen: dict[int, tuple[int, Model]] = {}

    def task(channel: Channel) -> Task:
        picks = np.linspace(0, len(channel.plan.pieces) - 1, _CANDIDATES).round().astype(int)
        candidates = {pick: (channel.label(pick), *channel.inputs(pick)) for pick in picks.tolist()}
        work = partial(_choose, candidates, channel.psf, channel.settings)
        return Task("", work, partial(chosen.__setitem__, channel.plan.slot))

    engine.run(Stage("Choosing", len(channels), _SEARCH_BYTES), map(task, channels), supervision)
    choices = [chosen[channel.plan.slot] for channel in channels]
    grids = _grids(channels, [model.settings for _, model in choices], engine)
    return [
        Decision(*choice, grid, tuple(notes))
        for choice, (grid, notes) in zip(choices, grids, strict=True)
    ]


def models_of_pieces(
    wanted: Sequence[tuple[Channel, Decision, int]], engine: Engine, supervision: Supervision
) -> dict[tuple[int, int], Model]:
    """The channel's settings with the levels of each other piece, by slot and piece."""
    models: dict[tuple[int, int], Model] = {}

    def task(channel: Channel, decision: Decision, piece: int) -> Task:
        image, maps = channel.inputs(piece)
        work = partial(make_model, image, channel.psf, decision.model.settings, maps)
        receive = partial(models.__setitem__, (channel.plan.slot, piece))
        return Task(channel.label(piece), work, receive)

    stage = Stage("Measuring", len(wanted), _SEARCH_BYTES)
    engine.run(stage, (task(*each) for each in wanted), replace(supervision, time_limit=None))
    return models


def workload(channels: Sequence[Channel], settings: Sequence[Settings]) -> Workload:
    """Of channels whose pieces have the same axes."""
    dtype = working_dtype(channels[0].image.data, settings[0])
    psfs = [channel.psf for channel in channels]
    return Workload(channels[0].plan.shape, dtype, list(zip(psfs, settings, strict=True)))


def _grids(
    channels: Sequence[Channel], settings: Sequence[Settings], engine: Engine
) -> list[tuple[Grid, list[str]]]:
    """Channels share a grid where they can, because they share the output's chunks."""
    layouts = {}
    for shape in dict.fromkeys(channel.plan.shape for channel in channels):
        slots = [channel.plan.slot for channel in channels if channel.plan.shape == shape]
        work = workload([channels[slot] for slot in slots], [settings[slot] for slot in slots])
        tile = parse_tile(channels[0].file.request.resources.tile, shape)
        layouts[shape] = lay_out(work, tile, engine.allowance)
    return [layouts[channel.plan.shape] for channel in channels]


def _choose(
    candidates: dict[int, tuple[str, Any, PixelMaps]],
    psf: Psf,
    settings: Settings,
    supervision: Supervision,
) -> tuple[int, Model]:
    """Take a piece with something in it: the first frame may be dark, and the top plane empty."""

    def spread(piece: int) -> float:
        image = candidates[piece][1]
        values = np.concatenate([image[region].ravel() for region in survey_regions(image.shape)])
        finite = values[np.isfinite(values)]
        return float(finite.std(dtype=np.float64)) if finite.size else -1.0

    sample = max(candidates, key=spread) if len(candidates) > 1 else 0
    label, image, maps = candidates[sample]
    with named(label):
        return sample, make_model(image, psf, settings, maps, supervision)
