"""The methods, each with its own settings, and the one loop that runs them."""

from acquire_deconv.solvers._loop import Iteration, Solution, solve
from acquire_deconv.solvers._method import Method
from acquire_deconv.solvers._table import METHODS
from acquire_deconv.solvers.acquire import Acquire
from acquire_deconv.solvers.pdal import Pdal
from acquire_deconv.solvers.primal_dual import ScaledPrimalDual
from acquire_deconv.solvers.richardson_lucy import RichardsonLucy
from acquire_deconv.solvers.sgp import Sgp
from acquire_deconv.solvers.spiral_tv import SpiralTv
from acquire_deconv.solvers.split_bregman import SplitBregman
from acquire_deconv.solvers.vmila import Vmila

__all__ = [
    "METHODS",
    "Acquire",
    "Iteration",
    "Method",
    "Pdal",
    "RichardsonLucy",
    "ScaledPrimalDual",
    "Sgp",
    "Solution",
    "SpiralTv",
    "SplitBregman",
    "Vmila",
    "solve",
]
