"""The default method: primal-dual steps in the metric that ACQUIRE scales its gradient with."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from acquire_deconv._kernels import primal_dual as kernels
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._types import Array
from acquire_deconv.model._convolution import Convolution
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._terms import RoughnessTerm
from acquire_deconv.solvers._method import Method, Step

T = dict(
    rho=1.8,
    a0=3.0,
    grow=0.25,
    amax=300.0,
    k2=1.0,
    kap=1.0,
    floor=0.01,
    ratio=1.3,
    decay=0.0,
    fd=0.0,
)
STEPS = 10


@dataclass(frozen=True)
class ScaledPrimalDual(Method):
    name = "auto"

    def _start(self, objective: Objective) -> Array:
        operator, likelihood = objective.operator, objective.likelihood
        if not isinstance(operator, Convolution):
            return super()._start(objective)
        light = (likelihood.counts - likelihood.background) * likelihood.weights
        image = np.maximum(operator.adjoint(light), 0)
        image += 1e-4 * objective.brightness
        image /= objective.sensitivity + 1e-4
        return image

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        state = PrimalDual(objective, x)
        while True:
            yield state.advance(STEPS)


class PrimalDual:
    def __init__(self, objective: Objective, x: Array) -> None:
        self.objective, self.x = objective, x
        self.steps_taken, self._next_rescale = 0, 0.0
        self._work, self._primal_steps = x.copy(), objective.new_unknowns()
        self._blurred, self._dual, self._data_steps = (objective.new_data() for _ in range(3))
        self._terms = [
            (t, np.zeros(t.stencil.output_shape, x.dtype), np.empty(x.shape[1:], x.dtype))
            for t in objective.penalty.terms
        ]

    def advance(self, steps: int) -> Step:
        objective, work, x = self.objective, self._work, self.x
        rho = T["rho"]
        if self.steps_taken >= self._next_rescale:
            self._rescale()
        for step in range(steps):
            objective.blur_adjoint(self._dual, work)
            for term, dual, _ in self._terms:
                term.stencil.add_adjoint(dual, work)
            self._descend()
            objective.likelihood.ascend(
                objective.blur(work, self._blurred), self._dual, self._data_steps, rho
            )
            for term, dual, sizes in self._terms:
                term.ascend(work, dual, sizes, rho)
        self.steps_taken += steps
        over_pixels(kernels.recover, x[0], work[0], 0.0, (1 - rho) / (2 - rho))
        if len(x) > 1:
            over_pixels(kernels.recover, x[1:], work[1:], -inf, (1 - rho) / (2 - rho))
        value = objective.value(work, objective.blur(work, self._blurred))
        apart, size = over_pixels(
            kernels.slope_mismatch, self._blurred, *objective.likelihood._data, self._dual
        )
        return Step(work, value, sqrt(apart / size) if size else 0.0)

    def _descend(self) -> None:
        x, work, feasible, rho = self.x, self._work, self.objective.feasible, T["rho"]
        if feasible.flux is not None:
            move = np.empty_like(x)
            feasible.direction(x, work, self._primal_steps, 1.0, move)
            work[...] = x + 2 * move
            x += rho * move
            return
        over_pixels(kernels.descend, x[0], work[0], self._primal_steps[0], 0.0, rho)
        if len(x) > 1:
            over_pixels(kernels.descend, x[1:], work[1:], self._primal_steps[1:], -inf, rho)

    def _rescale(self) -> None:
        objective, work, steps = self.objective, self._work, self._primal_steps
        self._next_rescale = T["ratio"] * self.steps_taken
        inertia = min(T["a0"] + T["grow"] * self.steps_taken, T["amax"])
        floor = T["floor"] * objective.brightness * inertia ** -T["fd"]
        work[0] += floor
        steps.fill(0)
        for term, _, sizes in self._terms:
            if isinstance(term, RoughnessTerm):
                sizes[...] = 2 * term.weight / inertia / (term.mean.apply(work)[0] + term.smoothing)
            else:
                term.stencil.magnitude(work, sizes)
                over_pixels(
                    kernels.norm_steps,
                    sizes,
                    work[0],
                    term.weight,
                    term.smoothing,
                    inertia * T["k2"],
                    T["kap"] * inertia ** -T["decay"],
                )
            term.stencil.add_bound(sizes, steps)
        objective.blur(work, self._blurred)
        over_pixels(
            kernels.data_steps,
            self._blurred,
            objective.likelihood.weights,
            1e-3 * floor,
            inertia,
            self._data_steps,
        )
        over_pixels(kernels.primal_steps, steps[0], work[0], objective.sensitivity, inertia)
        steps[1:] = 1 / np.maximum(steps[1:], 1e-10)
