"""The problem as the solvers see it."""

from functools import cached_property
from math import sqrt

import numpy as np

from acquire_deconv._kernels import vectors
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array, Map
from acquire_deconv.model._feasible import FeasibleSet
from acquire_deconv.model._likelihood import Likelihood
from acquire_deconv.model._operators import Operator
from acquire_deconv.model._regularizers import Penalty


class Objective:
    """F(x) = likelihood(A x) + penalty(x) over a feasible set, with counts of at most about 1.

    The unknowns are a stack of shape `shape`: the image, then the vector field if the regulariser
    is TGV. All arrays are contiguous and of type `dtype`.
    """

    def __init__(
        self,
        operator: Operator,
        likelihood: Likelihood,
        penalty: Penalty,
        feasible: FeasibleSet | None = None,
    ) -> None:
        self.operator, self.likelihood, self.penalty = operator, likelihood, penalty
        self.feasible = feasible or FeasibleSet()
        self.dtype = operator.dtype
        self.shape = (penalty.fields, *operator.image_shape)

    def with_penalty(self, penalty: Penalty) -> "Objective":
        """The same data and constraints under another regulariser."""
        other = Objective(self.operator, self.likelihood, penalty, self.feasible)
        other.brightness = self.brightness
        return other

    @property
    def is_compiled(self) -> bool:
        """Whether kernels do all the work of a step."""
        is_plain = self.feasible.flux is None and self.likelihood.censored is None
        return self.operator._is_compiled and is_plain and self.shape[0] == 1

    def new_unknowns(self) -> Array:
        """Zeros in the shape of the unknowns."""
        return np.zeros(self.shape, self.dtype)

    def new_data(self) -> Array:
        """Zeros in the shape of the data."""
        return np.zeros(self.operator.data_shape, self.dtype)

    def blur(self, unknowns: Array, out: Array) -> Array:
        """A x."""
        return self.operator.forward(unknowns[0], out)

    def blur_adjoint(self, data: Array, out: Array) -> Array:
        """Aᵀ data, as a stack of unknowns."""
        self.operator.adjoint(data, out[0])
        out[1:] = 0
        return out

    def value(self, unknowns: Array, blurred: Array, work: Array | None = None) -> float:
        """F(x), given A x. ``work`` is an image that may be overwritten."""
        work = self._image_work if work is None else work
        return self.likelihood.value(blurred) + self.penalty.value(unknowns, work)

    def linearize(
        self, unknowns: Array, blurred: Array, out: Array, least_smoothing: float = 0.0
    ) -> Array:
        """Write ∇F(x), given A x, and fix the penalty's quadratic model at x."""
        self.blur_adjoint(self.likelihood.slope(blurred, self._data_work), out)
        self.penalty.linearize(unknowns, out, least_smoothing)
        return out

    def stationarity(self, unknowns: Array) -> float:
        """The relative length of a Richardson-Lucy-like step from x; near 0 only at a minimum.

        Its steplength does not depend on the likelihood's curvature, so a method that is stalled
        by that curvature cannot look converged.
        """
        typical = sqrt(over_pixels(vectors.dot, unknowns[0], unknowns[0]) / unknowns[0].size)
        floor = 1e-3 * max(typical, self.brightness)
        gradient, stiffness, move = (self.new_unknowns() for _ in range(3))
        self.linearize(unknowns, self.blur(unknowns, self.new_data()), gradient, floor)
        self.penalty.diagonal(stiffness)
        stiffness[0] += (self.sensitivity + 1e-3) / (unknowns[0] + floor)
        self.feasible.direction(unknowns, gradient, 1 / np.maximum(stiffness, 1e-20), 1.0, move)
        seen = move[0][self.operator.frame]
        return sqrt(np.mean(np.square(seen, dtype=np.float64))) / (1e3 * floor)

    @cached_property
    def sensitivity(self) -> Map:
        """Aᵀ weights: how much of each pixel's light is counted."""
        return self.write_sensitivity(np.empty(self.shape[1:], self.dtype), self.new_data())

    def write_sensitivity(self, out: Array, work: Array) -> Map:
        """`sensitivity` in the given memory, for a solver that cannot afford to keep it."""
        return self.operator._sensitivity(self.likelihood.weights, out, work)

    @cached_property
    def source_flux(self) -> float:
        """The counted light that is not background."""
        counts, background, weights = (
            self.likelihood.counts,
            self.likelihood.background,
            self.likelihood.weights,
        )
        return float(over_pixels(vectors.dot, counts - background, weights))

    @cached_property
    def brightness(self) -> float:
        """The positive level of a flat image that explains the light above the background."""
        likelihood = self.likelihood
        light = np.maximum(likelihood.counts - likelihood.background, 0)
        counted = self.operator._counted_light(likelihood.weights)
        return float(over_pixels(vectors.dot, light, likelihood.weights) / counted) or 1e-6

    @cached_property
    def _image_work(self) -> Array:
        return np.empty(self.shape[1:], self.dtype)

    @cached_property
    def _data_work(self) -> Array:
        return self.new_data()
