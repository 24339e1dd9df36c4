"""Difference operators K on a grid, and their adjoints, as tables for the stencil kernels."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from acquire_deconv._kernels import stencil as kernels
from acquire_deconv._kernels.stencil import Taps, over_rows
from acquire_deconv._types import Array, Map, Shape


class Tap(NamedTuple):
    """``coefficient * unknowns[field][pixel + shift]``."""

    coefficient: float
    shift: Shape
    field: int = 0


# Taps that stand or fall together: at an edge that does not wrap, one tap outside drops them all.
Pattern: TypeAlias = Sequence[Tap]
Component: TypeAlias = Sequence[Pattern]


@dataclass(frozen=True)
class Grid:
    """Where differences are taken."""

    shape: Shape
    spacing: tuple[float, ...]
    periodic: bool
    dtype: np.dtype[Any]

    @property
    def axes(self) -> list[int]:
        """The axes along which there is something to compare."""
        return [axis for axis, length in enumerate(self.shape) if length > 1] or [0]

    def step(self, axis: int) -> float:
        """A pixel's length along ``axis``, in units of the finest axis."""
        return self.spacing[axis] / min(self.spacing[other] for other in self.axes)

    def shift(self, *moves: tuple[int, int]) -> Shape:
        """The offset reached by the given (axis, distance) moves."""
        return tuple(sum(d for a, d in moves if a == axis) for axis in range(len(self.shape)))


class _Entry(NamedTuple):
    component: int
    field: int
    coefficient: float
    shift: Shape
    box: tuple[tuple[int, int], ...]


class Stencil:
    """A linear map from a stack of ``fields`` images to a stack of components."""

    def __init__(self, grid: Grid, components: Sequence[Component], fields: int = 1) -> None:
        self.grid, self.fields = grid, fields
        self.output_shape = (len(components), *grid.shape)
        self._row_sums = [
            sum(abs(tap.coefficient) for pattern in component for tap in pattern)
            for component in components
        ]
        merged: dict[tuple[Any, ...], float] = defaultdict(float)
        for index, component in enumerate(components):
            for pattern in component:
                for tap, shift, box in _placed(pattern, grid):
                    merged[index, tap.field, shift, box] += tap.coefficient
        self._entries = [_Entry(c, f, value, s, box) for (c, f, s, box), value in merged.items()]
        self.taps = self._table(self._entries, len(components))

    def apply(self, unknowns: Array, out: Array | None = None, weights: Map = 1.0) -> Array:
        """``weights * K unknowns``."""
        out = np.empty(self.output_shape, self.grid.dtype) if out is None else out
        over_rows(kernels.apply, self.taps, unknowns, weights, out)
        return out

    def magnitude(self, unknowns: Array, out: Array) -> Array:
        """The norm of ``K unknowns`` at each pixel."""
        over_rows(kernels.magnitude, self.taps, unknowns, out)
        return out

    def add_adjoint(self, components: Array, out: Array) -> None:
        """``out += Kᵀ components``."""
        over_rows(kernels.accumulate, self._adjoint, components, out)

    def add_diagonal(self, weights: Array, out: Array) -> None:
        """Add the diagonal of ``Kᵀ diag(weights) K``, with one weight a pixel."""
        over_rows(kernels.accumulate, self._squared, weights, out)

    def add_bound(self, weights: Array, out: Array) -> None:
        """Add a diagonal matrix that is no smaller than ``Kᵀ diag(weights) K``."""
        over_rows(kernels.accumulate, self._dominating, weights, out)

    @cached_property
    def _adjoint(self) -> Taps:
        return self._transposed(lambda entry: (entry.component, entry.coefficient))

    @cached_property
    def _squared(self) -> Taps:
        return self._transposed(lambda entry: (0, entry.coefficient**2))

    @cached_property
    def _dominating(self) -> Taps:
        return self._transposed(lambda e: (0, abs(e.coefficient) * self._row_sums[e.component]))

    def _transposed(self, source: Callable[[_Entry], tuple[int, float]]) -> Taps:
        entries = []
        for entry in self._entries:
            box = tuple((a + s, b + s) for (a, b), s in zip(entry.box, entry.shift, strict=True))
            entries.append(_Entry(entry.field, *source(entry), tuple(-s for s in entry.shift), box))
        return self._table(entries, self.fields)

    def _table(self, entries: Sequence[_Entry], components: int) -> Taps:
        shape = self.grid.shape
        missing = 3 - len(shape)
        table = np.empty((len(entries), 8), np.int64)
        for row, entry in zip(table, entries, strict=True):
            offset = entry.field
            for length, shift in zip(shape, entry.shift, strict=True):
                offset = offset * length + shift
            row[:] = entry.component, offset, *(0, 1) * missing, *sum(entry.box, ())
        coefficients = np.array([entry.coefficient for entry in entries], self.grid.dtype)
        planes, rows, columns = (1,) * missing + shape
        return Taps(table, coefficients, components, (planes, rows, columns))


def _placed(pattern: Pattern, grid: Grid) -> Iterator[tuple[Tap, Shape, tuple[Any, ...]]]:
    """Each tap with the boxes of pixels it applies to; wrapping splits a tap into several."""
    for tap in pattern:
        pieces = []
        for axis, length in enumerate(grid.shape):
            shift = tap.shift[axis]
            if grid.periodic:
                shift %= length
                pieces.append(
                    [(shift, (0, length - shift)), (shift - length, (length - shift, length))]
                )
            else:
                reach = [0, *(other.shift[axis] for other in pattern)]
                pieces.append([(shift, (-min(reach), length - max(reach)))])
        for choice in product(*pieces):
            shifts, box = zip(*choice, strict=True)
            if prod(stop > start for start, stop in box):
                yield tap, shifts, box
