"""Restore one tile: read it with its halo, solve, and keep the core."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from acquire_deconv._restore.execution import restore_block
from acquire_deconv._restore.observation import observe
from acquire_deconv._restore.plan import Plan, working_dtype
from acquire_deconv._restore.psf_input import Psf
from acquire_deconv._restore.request import PixelMaps, Region, Sliceable, Supervision
from acquire_deconv._tiling.grid import Tile, unwrapped
from acquire_deconv._tiling.section import is_in_file
from acquire_deconv._tiling.tally import TileReport
from acquire_deconv._types import Array


@dataclass(frozen=True, eq=False)
class Block:
    """The pixels and maps that a tile reads.

    Nothing is read until a task runs. But with ``cut_now``, what lives in this process is cut out
    at once, so that a task that is sent away carries no more than its own share.
    """

    image: Any
    maps: PixelMaps

    @classmethod
    def of(cls, image: Sliceable, maps: PixelMaps, tile: Tile, cut_now: bool = False) -> Self:
        def part(array: Sliceable) -> Any:
            excerpt = _Excerpt(array, tile.read)
            return excerpt.read() if cut_now and not is_in_file(array) else excerpt

        return cls(part(image), maps.changed(lambda _, array: part(array)))

    def loaded(self) -> Self:
        def load(array: Any) -> Any:
            return array.read() if isinstance(array, _Excerpt) else array

        return replace(self, image=load(self.image), maps=self.maps.changed(lambda _, a: load(a)))


@dataclass(frozen=True, eq=False)
class _Excerpt:
    """A region of the image in an array that broadcasts against it."""

    array: Sliceable
    region: Region

    def read(self, done: Region = ()) -> Array:
        shape, axis = self.array.shape, len(done)
        if axis == len(shape):
            values = self.array[done]
            held: Array = np.asanyarray(values.compute() if hasattr(values, "compute") else values)
            return held
        length, part = shape[axis], self.region[axis - len(shape)]
        runs = [slice(0, 1)] if length == 1 else unwrapped(part, length)
        parts = [self.read((*done, run)) for run in runs]
        join: Any = np.ma.concatenate if any(map(np.ma.is_masked, parts)) else np.concatenate
        return parts[0] if len(parts) == 1 else np.asanyarray(join(parts, axis))


def restore_tile(
    block: Block, tile: Tile, psf: Psf, plan: Plan, supervision: Supervision
) -> tuple[Array, TileReport]:
    """The restored core of a tile, and how that went."""
    block = block.loaded()
    image, maps = block.image, _with_masked_rim(block, tile)
    dtype = working_dtype(image, plan.settings)
    share = image[tile.kept].size / image[tile.fitted].size
    seen, defects = observe(image, plan.settings, maps, dtype, tile.kept)
    if not seen.good().any():
        return np.zeros(image[tile.kept].shape, dtype), TileReport(
            defects=dict(defects), empty=True
        )
    del seen
    result, defects = restore_block(image, psf, plan, maps, supervision, tile.kept)
    core = result.image[tile.kept]
    history = {name: values.tolist() for name, values in result.history.items()}
    history["objective"] = [share * value for value in history["objective"]]
    return core, TileReport(
        converged=result.converged,
        reason=result.reason,
        history=history,
        peak=float(np.abs(core).max()),
        defects=dict(defects),
        notes=[*plan.notes, *result.warnings],
    )


def _with_masked_rim(block: Block, tile: Tile) -> PixelMaps:
    if block.image[tile.fitted].shape == block.image.shape:
        return block.maps
    mask = np.ones(block.image.shape, bool)
    mask[tile.fitted] = False
    if block.maps.mask is not None:
        mask |= np.asarray(block.maps.mask) != 0
    return replace(block.maps, mask=mask)
