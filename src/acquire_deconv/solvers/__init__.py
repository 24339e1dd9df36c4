"""The methods, each with its own settings, and the one loop that runs them."""

from acquire_deconv.solvers._loop import Iteration, Solution, solve
from acquire_deconv.solvers._method import Method
from acquire_deconv.solvers._table import METHODS
from acquire_deconv.solvers.acquire import Acquire
from acquire_deconv.solvers.primal_dual import ScaledPrimalDual

__all__ = ["METHODS", "Acquire", "Iteration", "Method", "ScaledPrimalDual", "Solution", "solve"]
