"""The methods by the names that `restore` and the command know them by."""

from collections.abc import Mapping
from types import MappingProxyType

from acquire_deconv.solvers._method import Method
from acquire_deconv.solvers.acquire import Acquire
from acquire_deconv.solvers.primal_dual import ScaledPrimalDual

METHODS: Mapping[str, Method] = MappingProxyType(
    {method.name: method for method in (ScaledPrimalDual(), Acquire())}
)
