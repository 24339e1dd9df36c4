"""Decide whether to tile, and choose the tiles that waste least within the memory allowed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import ceil, prod

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._estimate.estimator import Estimator
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._memory import format_bytes
from acquire_deconv._pipeline.budget import Allowance
from acquire_deconv._pipeline.grid import TileGrid, shape_in_words
from acquire_deconv._types import Shape

# Past this size tiles grow only while halos cost much: many modest ones keep all cores busy, show
# progress and lose little to an interruption.
_AMPLE_BYTES = 2_000_000_000
_MODEST_OVERHEAD, _UNBEARABLE_OVERHEAD = 1.4, 20.0
_CORE_STEP, _LEAST_CORE = 8, 16

NARROW_HALOS = (
    "the memory is too little for this PSF's full halos, so they were halved and seams may show; "
    "allow more memory"
)
_SMALL_TILES = "with their halos, tiles this small take {:.0f} times the work; give larger ones"


@dataclass(frozen=True, eq=False)
class Workload:
    """Frames of one shape and boundary that share a grid, and how each is restored."""

    shape: Shape
    models: Sequence[tuple[ForwardModel, Estimator]]
    indivisible: bool = False

    @cached_property
    def margins(self) -> Shape:
        return _largest([model.psf.margins for model, _ in self.models])

    def bytes_for(self, grid: TileGrid) -> int:
        """What restoring the largest tile allocates."""
        block = grid.largest_block
        return max(
            model.bytes_for(block, estimator.working_images(len(block)))
            for model, estimator in self.models
        )

    def overhead(self, grid: TileGrid) -> float:
        """The unknowns of all tiles, as a multiple of the whole image's."""
        axes = zip(self.shape, grid.counts, grid.halo, grid.rim, self.margins, strict=True)
        return prod(
            (length + 2 * (count - 1) * (halo + rim) + count * margin) / (length + margin)
            for length, count, halo, rim, margin in axes
        )


def lay_out(work: Workload, tile: Shape | None, allowance: Allowance) -> tuple[TileGrid, list[str]]:
    """The grid, which may be one tile, and warnings about it. What cannot fit is refused."""
    whole = TileGrid.whole(work.shape)
    need = work.bytes_for(whole)
    limit = allowance.size
    if allowance.spread and not work.indivisible:
        limit = min(limit, _AMPLE_BYTES)
    if tile in (None, work.shape) and need <= limit:
        return whole, []
    if work.indivisible and tile != work.shape:
        cause = "give only one of the two" if tile else _shortage(need, allowance)
        raise InputError(f"conserve_flux ties all pixels together, so it cannot be tiled: {cause}")
    grid = _with_halos(work, tile or work.shape)
    if tile is not None:
        require_room(work, grid, allowance)
        waste = work.overhead(grid)
        return grid, [_SMALL_TILES.format(waste)] if waste > _UNBEARABLE_OVERHEAD else []
    if chosen := _cheapest(work, grid, allowance):
        return chosen, []
    narrow = replace(grid, halo=tuple(ceil(halo / 2) for halo in grid.halo))
    if chosen := _cheapest(work, narrow, allowance):
        return chosen, [NARROW_HALOS]
    least = min(map(work.bytes_for, _candidates(work, grid)))
    raise InputError(
        f"{_shortage(need, allowance)}; tiles with this PSF need at least {format_bytes(least)}"
    )


def require_room(work: Workload, grid: TileGrid, allowance: Allowance) -> None:
    if (need := work.bytes_for(grid)) > allowance.size:
        raise InputError(
            f"a tile of {shape_in_words(grid.core)} with its halo needs {format_bytes(need)} of "
            f"memory, and {format_bytes(allowance.size)} can be used"
        )


def _shortage(need: int, allowance: Allowance) -> str:
    return (
        f"the whole image needs {format_bytes(need)} of memory, "
        f"and {format_bytes(allowance.size)} can be used"
    )


def _with_halos(work: Workload, core: Shape) -> TileGrid:
    boundary, rim = work.models[0][0].boundary, (0,) * len(core)
    if boundary != "open":
        rim = tuple(side + 2 for side in _largest([model.psf.reach for model, _ in work.models]))
    halo = _largest([estimator.halo(model) for model, estimator in work.models])
    return TileGrid(work.shape, core, halo, rim, wraps=boundary == "periodic")


def _cheapest(work: Workload, grid: TileGrid, allowance: Allowance) -> TileGrid | None:
    candidates = _candidates(work, grid)
    size = _AMPLE_BYTES
    while True:
        size = min(size, allowance.size)
        best = next((each for each in candidates if work.bytes_for(each) <= size), None)
        if size == allowance.size or (best and work.overhead(best) <= _MODEST_OVERHEAD):
            return best
        size *= 2


def _candidates(work: Workload, grid: TileGrid) -> list[TileGrid]:
    """Grids of even tiles, the least wasteful first."""
    grids = [replace(grid, core=core) for core in product(*map(_core_lengths, work.shape))]
    bearable = [each for each in grids if work.overhead(each) <= _UNBEARABLE_OVERHEAD]
    return sorted(bearable, key=work.overhead)


def _core_lengths(length: int) -> list[int]:
    cores, count = [length], 2
    while length / count >= _LEAST_CORE:
        cores.append(_CORE_STEP * ceil(length / count / _CORE_STEP))
        count = ceil(count * 1.2)
    return list(dict.fromkeys(cores))


def _largest(shapes: Sequence[Shape]) -> Shape:
    return tuple(np.max(shapes, axis=0).tolist())
