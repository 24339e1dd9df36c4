"""The methods by the names that `restore` and the command know them by."""

from collections.abc import Mapping
from types import MappingProxyType

from acquire_deconv.solvers._method import Method
from acquire_deconv.solvers.acquire import Acquire
from acquire_deconv.solvers.pdal import Pdal
from acquire_deconv.solvers.primal_dual import ScaledPrimalDual
from acquire_deconv.solvers.richardson_lucy import RichardsonLucy
from acquire_deconv.solvers.sgp import Sgp
from acquire_deconv.solvers.spiral_tv import SpiralTv
from acquire_deconv.solvers.split_bregman import SplitBregman
from acquire_deconv.solvers.vmila import Vmila

_DEFAULTS = (
    ScaledPrimalDual(),
    Acquire(),
    Sgp(),
    Pdal(),
    SpiralTv(),
    SplitBregman(),
    Vmila(),
    RichardsonLucy(),
)

METHODS: Mapping[str, Method] = MappingProxyType({method.name: method for method in _DEFAULTS})
