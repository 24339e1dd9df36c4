"""The tiles of a run whose decisions are made: hand them out, and add up how they went."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from acquire_deconv._pipeline.decisions import PLANNING_BYTES, Decision, workload
from acquire_deconv._pipeline.engine import Phase, Task
from acquire_deconv._pipeline.forecast import SOLVE, solve_work
from acquire_deconv._pipeline.grid import Tile, shape_in_words
from acquire_deconv._pipeline.layout import require_room
from acquire_deconv._pipeline.options import Options
from acquire_deconv._pipeline.plan import Plan, make_plan
from acquire_deconv._pipeline.result import Result
from acquire_deconv._pipeline.section import Section
from acquire_deconv._pipeline.source import Source
from acquire_deconv._pipeline.tally import Tally, TileReport
from acquire_deconv._pipeline.tiles import Receipt, TileWork
from acquire_deconv._pipeline.window import choose_window
from acquire_deconv._types import Array
from acquire_deconv.solvers._loop import Callback, Iteration

Place = tuple[int, int]  # a channel, and one of its frames


class Restoration:
    """``tallies[channel][frame]`` says how a frame went; ``need`` is a tile's memory."""

    def __init__(self, source: Source, decisions: Sequence[Decision], options: Options) -> None:
        self.source, self.decisions, self.options = source, decisions, options
        pairs = list(zip(source, decisions, strict=True))
        self.tallies = [[Tally(decision.grid) for _ in each.frames] for each, decision in pairs]
        self._warnings = [dict[str, str]() for _ in source]
        self.need = 0
        for number, (channel, decision) in enumerate(pairs):
            work = workload([(channel, decision.plan)])
            require_room(work, decision.grid, options.engine.allowance)
            self.need = max(self.need, work.bytes_for(decision.grid))
            notes = [*channel.psf.notes, *decision.plan.notes, *decision.notes]
            self._warn(number, decision.sample, notes)

    @property
    def warnings(self) -> list[str]:
        return [text for channel in self._warnings for text in channel.values()]

    def restore_tiles(
        self,
        section: Callable[[int, int], Section],
        workers_can_write: bool,
        receipt: Callable[[int, int, int], Receipt | None] = lambda *_: None,
    ) -> None:
        """Restore each frame into its section, but for the tiles that have a receipt."""
        engine, controls = self.options.engine, self.options.controls
        left = self._tiles_left(receipt)
        phase = self._announced(sum(map(len, left.values())))
        plans = self._plans_of_tiled_frames(list(left))

        def tasks_of(place: Place) -> Iterator[Task]:
            channel, decision = self.source[place[0]], self.decisions[place[0]]
            frame, grid, destination = channel.frames[place[1]], decision.grid, section(*place)
            plan = plans.get(place, decision.plan.settings)
            tally = self.tallies[place[0]][place[1]]
            if self.options.for_report and place[1] == decision.sample:
                model = decision.plan.forward_model(channel.psf, channel.dtype)
                tally.window = choose_window(frame, model, len(self.source))
            sent = destination if workers_can_write or not engine.remote else None
            own: dict[str, Any] = {"time_limit": engine.time_of_a_tile(phase, len(grid), controls)}
            if controls.callback is not None:
                own["callback"] = _Latched(controls.callback)

            def receive(tile: Tile, outcome: tuple[Array | None, TileReport]) -> None:
                if outcome[0] is not None:
                    destination[tile.core] = outcome[0]
                tally.add(outcome[1])

            for tile in (tile for tile in grid if tile.number in left[place]):
                block = frame.part(tile.read, cut_now=engine.remote)
                proof = receipt(*place, tile.number)
                work = TileWork(block, tile, channel.psf, plan, sent, proof, tally.window)
                name = ", ".join(filter(None, [frame.label, grid.name(tile)]))
                yield Task(name, work, partial(receive, tile), own)

        tasks = (task for place in left for task in tasks_of(place))
        engine.run(phase, tasks, controls, self.options.bar)
        for place, tally in self.each_tally():
            self._warn(*place, tally.warnings())

    def each_tally(self) -> Iterator[tuple[Place, Tally]]:
        for channel, tallies in enumerate(self.tallies):
            for frame, tally in enumerate(tallies):
                yield (channel, frame), tally

    def result(self, channel: int, image: Any) -> Result:
        """That of the frame which stood for a channel, with the warnings of all its frames."""
        decision = self.decisions[channel]
        result = self.tallies[channel][decision.sample].result(image, decision.plan)
        failed = [tally.verdict() for tally in self.tallies[channel] if not tally.converged]
        warnings = tuple(self._warnings[channel].values())
        return replace(
            result, warnings=warnings, _frame=decision.sample, _unconverged=tuple(failed)
        )

    def _tiles_left(
        self, receipt: Callable[[int, int, int], Receipt | None]
    ) -> dict[Place, set[int]]:
        """The reports of tiles that an earlier run finished are counted in."""
        left: dict[Place, set[int]] = {}
        for place, tally in self.each_tally():
            for number in range(len(tally.grid)):
                if (found := receipt(*place, number)) and (report := found.read()):
                    tally.add(report)
                else:
                    left.setdefault(place, set()).add(number)
        return left

    def _announced(self, count: int) -> Phase:
        grids = list(dict.fromkeys(each.grid for each in self.decisions if len(each.grid) > 1))
        for grid in grids:
            core, halo = shape_in_words(grid.core), shape_in_words(grid.halo)
            self.options.tell(f"Tiles: {len(grid)} of {core}, with halos of {halo}")
        if done := sum(tally.count for _, tally in self.each_tally()):
            self.options.tell(f"Resuming: {done} of {done + count} tiles were done")
        work = solve_work(self.source, [(each.plan, each.grid) for each in self.decisions])
        self.options.bar.expect({SOLVE: work * count / (done + count)})
        return Phase("Restoring", count, self.need, done, of_tiles=bool(grids), stage=SOLVE)

    def _plans_of_tiled_frames(self, places: Sequence[Place]) -> dict[Place, Plan]:
        """Every frame has levels of its own, which its tiles must share."""
        engine = self.options.search_engine or self.options.engine
        plans = {(number, each.sample): each.plan for number, each in enumerate(self.decisions)}
        wanted = [at for at in places if at not in plans and len(self.decisions[at[0]].grid) > 1]

        def task(place: Place) -> Task:
            channel, settings = self.source[place[0]], self.decisions[place[0]].plan.settings
            frame = engine.sendable(channel.frames[place[1]])
            work = partial(make_plan, frame, channel.psf, settings)
            return Task(frame.label, work, partial(plans.__setitem__, place))

        phase = Phase("Measuring", len(wanted), PLANNING_BYTES)
        engine.run(phase, map(task, wanted), self.options.controls, self.options.bar)
        return plans

    def _warn(self, channel: int, frame: int, texts: Sequence[str]) -> None:
        """Name the frame in warnings. Each kind of warning shows once a channel."""
        raised, label = self._warnings[channel], self.source[channel].frames[frame].label
        for text in texts:
            if (kind := re.sub(r"[0-9.,e+-]+", "", text)) not in raised:
                raised[kind] = ": ".join(filter(None, [label, text]))
                self.options.warn(raised[kind])


@dataclass
class _Latched:
    """Once a callback has said stop, the tiles that are left stop after their first iteration."""

    callback: Callback
    stopped: bool = False

    def __call__(self, iteration: Iteration) -> bool:
        self.stopped = self.stopped or bool(self.callback(iteration))
        return self.stopped
