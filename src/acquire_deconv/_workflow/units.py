"""The unit of work of a run over files: one tile of one piece, from the input to the output."""

from dataclasses import dataclass

import numpy as np

from acquire_deconv._restore.plan import Plan as Model
from acquire_deconv._restore.plan import make_plan as make_model
from acquire_deconv._restore.psf_input import Psf
from acquire_deconv._restore.request import Supervision
from acquire_deconv._restore.settings import Settings
from acquire_deconv._tiling.grid import Tile
from acquire_deconv._tiling.section import Section
from acquire_deconv._tiling.tally import TileReport
from acquire_deconv._tiling.tiles import Block, restore_tile
from acquire_deconv._workflow.resume import Receipt


@dataclass(frozen=True, eq=False)
class Unit:
    """It reads and writes for itself, so only its report goes back, and it can run twice.

    A piece that is one tile comes with settings alone, and measures its own levels.
    """

    block: Block
    tile: Tile
    psf: Psf
    model: Model | Settings
    destination: Section
    receipt: Receipt | None

    def __call__(self, supervision: Supervision) -> TileReport:
        block, model = self.block.loaded(), self.model
        if isinstance(model, Settings):
            model = make_model(block.image, self.psf, model, block.maps, supervision)
        core, report = restore_tile(block, self.tile, self.psf, model, supervision)
        if self.receipt:
            self.receipt.require_run()
        with np.errstate(over="ignore"):  # the run checks the report's peak against the type
            self.destination[self.tile.core] = core
        if self.receipt:
            self.receipt.write(report)
        return report
