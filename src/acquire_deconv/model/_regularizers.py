"""The regularisers: total variation, second-order TV, TGV and Good's roughness."""

from collections.abc import Sequence
from itertools import combinations
from math import sqrt

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array, Map
from acquire_deconv.model._stencil import Component, Grid, Stencil, Tap
from acquire_deconv.model._terms import NormTerm, RoughnessTerm, Term

REGULARIZERS = ("tv", "hessian", "tgv", "roughness")
TGV_SECOND_ORDER_WEIGHT = 2.0  # relative to the first-order term; the customary value


class Penalty:
    """``weight * R``: a sum of terms in a stack of unknowns whose first field is the image."""

    def __init__(self, grid: Grid, terms: Sequence[Term]) -> None:
        self.grid, self.terms = grid, tuple(terms)
        self.fields = max((term.stencil.fields for term in terms), default=1)

    def value(self, unknowns: Array, work: Array) -> float:
        """The value. ``work`` is an image that may be overwritten."""
        return sum(term.value(unknowns, work) for term in self.terms)

    def linearize(self, unknowns: Array, gradient: Array, least_smoothing: float = 0.0) -> None:
        """Add the gradient, and fix the reweighted quadratic model at ``unknowns``."""
        for term in self.terms:
            term.linearize(unknowns, gradient, least_smoothing)

    def add_curvature(self, direction: Array, out: Array) -> None:
        """Add the product of the model's Hessian with ``direction``."""
        for term in self.terms:
            term.add_curvature(direction, out)

    def diagonal(self, out: Array) -> None:
        """Write the diagonal of the model's Hessian."""
        out.fill(0)
        for term in self.terms:
            term.differences.add_diagonal(term.model_weights, out)


def build_penalty(name: str, grid: Grid, weight: Map, smoothing: Map) -> Penalty:
    """The named regulariser times ``weight``; with no weight, a penalty without terms."""
    terms: list[Term]
    if isinstance(weight, float) and weight == 0:
        terms = []
    elif name == "tv":
        terms = [NormTerm(Stencil(grid, gradient(grid)), weight, smoothing)]
    elif name == "hessian":
        terms = [NormTerm(Stencil(grid, hessian(grid)), weight, smoothing)]
    elif name == "tgv":
        first, second = _generalized_variation(grid)
        terms = [
            NormTerm(first, weight, smoothing),
            NormTerm(second, TGV_SECOND_ORDER_WEIGHT * weight, smoothing),
        ]
    elif np.all(smoothing):
        terms = [
            RoughnessTerm(grid, gradient(grid), _local_mean(grid), float(weight), float(smoothing))
        ]
    else:
        raise InputError("roughness divides by brightness + smoothing, so it needs smoothing > 0")
    return Penalty(grid, terms)


def _difference(grid: Grid, axis: int, size: float, field: int = 0, back: int = 0) -> list[Tap]:
    return [
        Tap(size, grid.shift((axis, 1 - back)), field),
        Tap(-size, grid.shift((axis, -back)), field),
    ]


def gradient(grid: Grid) -> list[Component]:
    """Forward differences."""
    return [[_difference(grid, axis, 1 / grid.step(axis))] for axis in grid.axes]


def hessian(grid: Grid) -> list[Component]:
    """Second differences, whose Euclidean norm is the Hessian's Frobenius norm."""
    components: list[Component] = []
    for axis in grid.axes:
        size = 1 / grid.step(axis) ** 2
        weights = {-1: size, 0: -2 * size, 1: size}
        components.append([[Tap(w, grid.shift((axis, move))) for move, w in weights.items()]])
    for a, b in combinations(grid.axes, 2):
        size = sqrt(2) / (grid.step(a) * grid.step(b))
        corners = [(0, 0, size), (0, 1, -size), (1, 0, -size), (1, 1, size)]
        components.append([[Tap(w, grid.shift((a, i), (b, j))) for i, j, w in corners]])
    return components


def _generalized_variation(grid: Grid) -> tuple[Stencil, Stencil]:
    """``D x - v`` and the symmetrised backward differences of v; v is fields 1 onward."""
    field = {axis: 1 + index for index, axis in enumerate(grid.axes)}

    def slope(of: int, along: int, size: float) -> list[Tap]:
        return _difference(grid, along, size / grid.step(along), field[of], back=1)

    first = [
        [[*_difference(grid, axis, 1 / grid.step(axis)), Tap(-1.0, grid.shift(), field[axis])]]
        for axis in grid.axes
    ]
    second = [[slope(axis, axis, 1.0)] for axis in grid.axes]
    for a, b in combinations(grid.axes, 2):
        second.append([slope(a, b, sqrt(0.5)) + slope(b, a, sqrt(0.5))])
    return Stencil(grid, first, 1 + len(field)), Stencil(grid, second, 1 + len(field))


def _local_mean(grid: Grid) -> Component:
    """Half the pixel and half the mean of its forward neighbours."""
    share = 0.5 / len(grid.axes)
    return [[Tap(1.0, grid.shift())], *(_difference(grid, axis, share) for axis in grid.axes)]
