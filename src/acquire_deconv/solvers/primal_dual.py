"""The default method: primal-dual steps in the metric that ACQUIRE scales its gradient with."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, prod, sqrt
from typing import NamedTuple

import numpy as np

from acquire_deconv._kernels import primal_dual as kernels
from acquire_deconv._kernels import vectors
from acquire_deconv._kernels.parallel import over_pixels, repeat
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._distance import sample_rows
from acquire_deconv.solvers._method import Method, Step, flat_image

_RELAXATION = 1.8
_FIRST_INERTIA, _MOST_INERTIA = 3.0, 600.0
_SETTLING_STEPS, _STRAIGHT, _SHRINK = 200, 0.8, 0.5
_FOLLOWED_PIXELS = 1 << 16
_DARK = 0.01  # pixels below this share of the mean brightness move as if they had it
_UNSEEN = 1e-4  # of a pixel's light


class Pace(NamedTuple):
    """Steps an iteration, inertia gained a step, and the ratio of steps from rescale to rescale."""

    steps: int
    inertia_growth: float
    rescale_ratio: float


STEADY = Pace(10, 0.25, 1.3)  # ACQUIRE has ten inner steps too


@dataclass(frozen=True)
class ScaledPrimalDual(Method):
    """The relaxed primal-dual method of Chambolle and Pock, with a step for every pixel.

    It minimises ``f(A x) + g(K x)`` over ``x >= 0``, where f is the Poisson term and ``g(K x)`` the
    regulariser. With dual variables p and q, one step is::

        x̂ = max(x - T (Aᵀ p + Kᵀ q), 0)
        p̂ = prox of Σ f* at p + Σ A (2 x̂ - x)
        q̂ = prox of Λ g* at q + Λ K (2 x̂ - x)
        (x, p, q) += 1.8 (x̂ - x, p̂ - p, q̂ - q)

    T, Σ and Λ are diagonal. A pixel's primal step T is proportional to its brightness and its dual
    step Σ to the reciprocal of its expected count, as in Richardson-Lucy. So no step needs tuning,
    and dark pixels cannot stall the rest: the likelihood enters by its proximal map, not by its
    curvature. The ratio of the two kinds of step acts as inertia and grows as Nesterov's does. One
    iteration is ten steps of two convolutions each.

    A. Chambolle and T. Pock, J. Math. Imaging Vision 40 (2011); the diagonal steps are from
    T. Pock and A. Chambolle, ICCV 2011.
    """

    name = "auto"
    _lag = 1.5
    _level = 0.002

    def _start(self, objective: Objective) -> Array:
        # Behind a general matrix, one back projection can be further off than a flat image.
        return (back_projection if objective.operator._is_local else flat_image)(objective)

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        state = PrimalDual(objective, x)
        while True:
            state.advance()
            yield state.evaluate()


@dataclass(frozen=True)
class PacedPrimalDual(ScaledPrimalDual):
    """For a fixed number of iterations, which need no test of optimality.

    The value given with an iterate has the data term of the last step, which costs no blur.
    """

    pace: Pace = STEADY

    def _iterate(self, objective: Objective, x: Array) -> Iterator[Step]:
        state = PrimalDual(objective, x, self.pace)
        while True:
            yield Step(state.advance(), state.last_value())


def back_projection(objective: Objective) -> Array:
    """The light above the background, averaged under the PSF: one Richardson-Lucy step."""
    likelihood = objective.likelihood
    light = objective.new_data()
    np.subtract(likelihood.counts, likelihood.background, out=light)
    light *= likelihood.weights
    image = objective.operator.adjoint(light)
    np.maximum(image, 0, out=image)
    image += _UNSEEN * objective.brightness
    image /= objective.write_sensitivity(np.empty_like(image), light) + _UNSEEN
    return image


class _Inertia:
    """Grows with the steps while the path is straight, and shrinks once it only swings."""

    def __init__(self, start: Array, growth: float) -> None:
        self._growth = growth
        self._value, self._steps = _FIRST_INERTIA, 0
        self._last = sample_rows(start, _FOLLOWED_PIXELS).copy()
        self._anchor, self._travelled = self._last.copy(), 0.0

    def follow(self, image: Array) -> None:
        sample = np.ascontiguousarray(sample_rows(image, _FOLLOWED_PIXELS))
        self._travelled += sqrt(over_pixels(vectors.follow, sample, self._last)[0])

    def update(self, steps: int) -> float:
        gained = sqrt(over_pixels(vectors.follow, self._last, self._anchor)[0])
        if steps >= _SETTLING_STEPS and gained < _STRAIGHT * self._travelled:
            self._value = max(_SHRINK * self._value, _FIRST_INERTIA)
        else:
            self._value = min(self._value + self._growth * (steps - self._steps), _MOST_INERTIA)
        self._steps, self._travelled = steps, 0.0
        return self._value


class PrimalDual:
    """The state of the method. It takes over the start ``x``."""

    def __init__(self, objective: Objective, x: Array, pace: Pace = STEADY) -> None:
        self._pace = pace
        self._objective, self._relaxed, self._point = objective, x, x.copy()
        self._steps_taken, self._next_rescale = 0, 0.0
        self._inertia = _Inertia(x[0], pace.inertia_growth)
        self._primal_steps = objective.new_unknowns()
        self._dual, self._dual_steps = objective.new_data(), objective.new_data()
        self._terms = [
            (term, np.zeros(term.stencil.output_shape, x.dtype), np.empty_like(x[0]))
            for term in objective.penalty.terms
        ]
        # One piece of memory serves as A x and as a working image in turn.
        shared = np.empty(max(x[0].size, self._dual.size), x.dtype)
        self._blurred, self._work = (
            shared[: prod(shape)].reshape(shape) for shape in (self._dual.shape, x.shape[1:])
        )

    def advance(self) -> Array:
        """Make one iteration and return the feasible iterate, which the next one overwrites."""
        objective, point = self._objective, self._point
        if self._steps_taken >= self._next_rescale:
            self._rescale()
        if objective.is_compiled:
            repeat(self._step, self._pace.steps)
        else:
            for _ in range(self._pace.steps):
                self._step()
        self._steps_taken += self._pace.steps
        share = (1 - _RELAXATION) / (2 - _RELAXATION)
        for fields, lower in self._bounds():
            over_pixels(kernels.recover, self._relaxed[fields], point[fields], lower, share)
        self._inertia.follow(point[0])
        return point

    def evaluate(self) -> Step:
        """The iterate, its value, and how far the dual is from the likelihood's slope there."""
        objective = self._objective
        blurred = objective.blur(self._point, self._blurred)
        apart, size = over_pixels(
            kernels.slope_mismatch, blurred, *objective.likelihood.data_given(blurred), self._dual
        )
        value = objective.value(self._point, blurred, self._work)
        return Step(self._point, value, sqrt(apart / size) if size else 0.0)

    def last_value(self) -> float:
        """The objective, with A x as the last step left it."""
        return self._objective.value(self._point, self._blurred, self._work)

    def _step(self) -> None:
        objective, point = self._objective, self._point
        objective.blur_adjoint(self._dual, point)
        for term, dual, _ in self._terms:
            term.stencil.add_adjoint(dual, point)
        self._descend()
        objective.blur(point, self._blurred)
        objective.likelihood.ascend(self._blurred, self._dual, self._dual_steps, _RELAXATION)
        for term, dual, steps in self._terms:
            term.ascend(point, dual, steps, _RELAXATION)

    def _bounds(self) -> list[tuple[slice, float]]:
        """The image is bounded below, and TGV's vector field is not."""
        return [(slice(0, 1), 0.0), (slice(1, None), -inf)][: len(self._point)]

    def _descend(self) -> None:
        """Step against the gradient held in the point, and leave the extrapolated point there."""
        x, point, steps = self._relaxed, self._point, self._primal_steps
        if self._objective.feasible.flux is not None:
            move = np.empty_like(x)
            self._objective.feasible.direction(x, point, steps, 1.0, move)
            np.add(x, 2 * move, out=point)
            x += _RELAXATION * move
            return
        for fields, lower in self._bounds():
            over_pixels(
                kernels.descend, x[fields], point[fields], steps[fields], lower, _RELAXATION
            )

    def _rescale(self) -> None:
        """Fit the steps to the iterate. A primal step is the largest that the dual ones allow."""
        objective, point, steps = self._objective, self._point, self._primal_steps
        self._next_rescale = self._pace.rescale_ratio * self._steps_taken
        inertia = self._inertia.update(self._steps_taken)
        dark = _DARK * objective.brightness / sqrt(inertia)
        point[0] += dark
        steps.fill(0)
        for term, _, dual_steps in self._terms:
            term.write_dual_steps(point, inertia, dual_steps)
            term.stencil.add_bound(dual_steps, steps)
        sensitivity = objective.write_sensitivity(self._work, self._dual_steps)
        over_pixels(kernels.primal_steps, steps[0], point[0], sensitivity, inertia)
        np.reciprocal(np.maximum(steps[1:], 1e-10), out=steps[1:])
        arguments = objective.likelihood.weights, 1e-3 * dark, inertia, self._dual_steps
        over_pixels(kernels.data_steps, objective.blur(point, self._blurred), *arguments)
