"""The two kinds of term that regularisers are made of.

Each gives its value, its reweighted quadratic model (for ACQUIRE and SGP) and a step on its dual
variable (for the primal-dual methods). Working arrays are made on first use, so that a solver
pays only for its own.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from acquire_deconv._kernels import potentials, primal_dual
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.stencil import ascend_in_ball, ascend_in_paraboloid, over_rows
from acquire_deconv._types import Array, Map
from acquire_deconv.model._stencil import Component, Grid, Stencil

_LEAST_CONTRAST = 0.5  # a norm's curvature is infinite where it is flat, so the step is capped


class Term(ABC):
    """A convex function of ``stencil`` applied to the unknowns, summed over the pixels."""

    stencil: Stencil
    differences: Stencil  # the part of the stencil that the quadratic model is built on
    weight: Map
    smoothing: Map

    @abstractmethod
    def value(self, unknowns: Array, work: Array) -> float:
        """The term's value. ``work`` is an image that may be overwritten."""

    @abstractmethod
    def linearize(self, unknowns: Array, gradient: Array, least_smoothing: float) -> None:
        """Add the gradient, and set `model_weights` for the quadratic model at ``unknowns``."""

    @abstractmethod
    def ascend(self, unknowns: Array, dual: Array, steps: Map, relaxation: float = 1.0) -> None:
        """One proximal step on ``dual``, which has the shape of the stencil's output."""

    @abstractmethod
    def write_dual_steps(self, unknowns: Array, inertia: float, out: Array) -> None:
        """Dual steps that suit ``unknowns``: the term's local curvature over the inertia."""

    def add_curvature(self, direction: Array, out: Array) -> None:
        """Add the product of the quadratic model's Hessian with ``direction``."""
        self.differences.apply(direction, self._components, self.model_weights)
        self.differences.add_adjoint(self._components, out)

    @cached_property
    def model_weights(self) -> Array:
        """w in the model's Hessian ``Kᵀ diag(w) K``, the term's weight included."""
        return np.empty(self.stencil.grid.shape, self.stencil.grid.dtype)

    @cached_property
    def _components(self) -> Array:
        return np.empty(self.differences.output_shape, self.stencil.grid.dtype)


class NormTerm(Term):
    """``sum(weight * φ(|K x|))``, where φ is the Huber function of width ``smoothing``."""

    def __init__(self, stencil: Stencil, weight: Map, smoothing: Map) -> None:
        self.stencil = self.differences = stencil
        self.weight, self.smoothing = weight, smoothing

    def value(self, unknowns: Array, work: Array) -> float:
        self.stencil.magnitude(unknowns, work)
        return float(over_pixels(potentials.huber, work, self.weight, self.smoothing))

    def linearize(self, unknowns: Array, gradient: Array, least_smoothing: float) -> None:
        magnitudes = self.stencil.magnitude(unknowns, self.model_weights)
        over_pixels(potentials.reweight, magnitudes, self.weight, self.smoothing, least_smoothing)
        self.add_curvature(unknowns, gradient)

    def ascend(self, unknowns: Array, dual: Array, steps: Map, relaxation: float = 1.0) -> None:
        arguments = unknowns, dual, steps, self.weight, self.smoothing, relaxation
        over_rows(ascend_in_ball, self.stencil.taps, *arguments)

    def write_dual_steps(self, unknowns: Array, inertia: float, out: Array) -> None:
        self.stencil.magnitude(unknowns, out)
        arguments = unknowns[0], self.weight, self.smoothing, inertia, _LEAST_CONTRAST
        over_pixels(primal_dual.norm_steps, out, *arguments)


class RoughnessTerm(Term):
    """``weight * sum(|D x|² / (M x + smoothing))``, where M is a local mean."""

    def __init__(
        self,
        grid: Grid,
        gradient: list[Component],
        mean: Component,
        weight: float,
        smoothing: float,
    ) -> None:
        self.stencil = Stencil(grid, [*gradient, mean])
        self.differences = Stencil(grid, gradient)
        self.mean = Stencil(grid, [mean])
        self.weight, self.smoothing = weight, smoothing

    def value(self, unknowns: Array, work: Array) -> float:
        self.differences.magnitude(unknowns, work)
        brightness = self.mean.apply(unknowns, self._brightness)
        total = over_pixels(potentials.roughness, work, brightness, self.smoothing)
        return float(self.weight * total)

    def linearize(self, unknowns: Array, gradient: Array, least_smoothing: float) -> None:
        magnitudes = self.differences.magnitude(unknowns, self.model_weights)
        brightness = self.mean.apply(unknowns, self._brightness)
        over_pixels(
            potentials.reweight_roughness, magnitudes, brightness, self.weight, self.smoothing
        )
        self.add_curvature(unknowns, gradient)
        self.mean.add_adjoint(brightness, gradient)

    def ascend(self, unknowns: Array, dual: Array, steps: Map, relaxation: float = 1.0) -> None:
        arguments = unknowns, dual, steps, self.weight, self.smoothing, relaxation
        over_rows(ascend_in_paraboloid, self.stencil.taps, *arguments)

    def write_dual_steps(self, unknowns: Array, inertia: float, out: Array) -> None:
        self.mean.apply(unknowns, out[None])
        out += self.smoothing
        np.divide(2 * self.weight / inertia, out, out=out)

    @cached_property
    def _brightness(self) -> Array:
        return np.empty(self.mean.output_shape, self.stencil.grid.dtype)
