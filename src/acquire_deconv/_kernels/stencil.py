"""Small difference operators, applied row by row from a table of taps.

One table serves every regulariser, dimension and boundary. Arrays are stacks of volumes,
``(component, z, y, x)``. A tap adds ``coefficient * source[pixel + offset]`` to one component of
the result, for the pixels inside its box.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import overload

from acquire_deconv._kernels.jit import inlined, kernel, subroutine
from acquire_deconv._kernels.parallel import over_ranges, scratch
from acquire_deconv._kernels.simd import (
    LANES,
    Pointer,
    Vector,
    load,
    load_first,
    maximum,
    minimum,
    pointer,
    prefetch,
    splat,
    sqrt,
    store,
    store_first,
)
from acquire_deconv._types import Array, Map

_SPARE_LINES = 3
_AHEAD = 512  # pixels; the processor does not follow so many interrupted streams by itself
_TINY = 1e-30
_NEWTON_STEPS = 6


class Taps(NamedTuple):
    """A stencil on a grid. A row of ``table`` is component, offset, z0, z1, y0, y1, x0, x1."""

    table: Array
    coefficients: Array
    components: int
    grid: tuple[int, int, int]


def over_rows(kernel: Callable[..., None], taps: Taps, *arguments: Any) -> None:
    """Run one of this module's kernels on every row of the grid."""
    dtype = taps.coefficients.dtype
    planes, rows, columns = taps.grid
    flat = [dtype.type(v) if isinstance(v, float) else v for v in arguments]
    flat = [v.reshape(-1) if getattr(v, "ndim", 0) else v for v in flat]
    size = (taps.components + _SPARE_LINES) * (columns + LANES)

    def piece(start: int, stop: int) -> None:
        kernel(start, stop, taps, scratch(size, dtype), *flat)

    over_ranges(piece, planes * rows, planes * rows * columns)


def _read(values: Map, like: Pointer, at: int, count: int) -> Vector:
    """Inside a kernel, a vector from an array, or a number in every lane."""
    raise TypeError("_read() exists only in compiled code")


def _compile_read(values: Any, like: Any, at: Any, count: Any) -> Any:
    def elements(values: Any, like: Any, at: Any, count: Any) -> Any:
        prefetch(pointer(values, _AHEAD), at)
        return load_first(pointer(values, 0), at, count)

    def constant(values: Any, like: Any, at: Any, count: Any) -> Any:
        return splat(like, values)

    return elements if isinstance(values, types.Array) else constant


overload(_read, jit_options={"forceinline": True})(_compile_read)


@inlined
def _layout(taps: Taps) -> tuple[int, int, int]:
    """The length of a row, its padded length in working memory, and the size of a volume."""
    planes, rows, columns = taps.grid
    return columns, (columns + LANES - 1) // LANES * LANES, planes * rows * columns


@subroutine
def _gather(taps: Taps, source: Pointer, row: int, result: Pointer) -> None:
    """Every component of the stencil along one row."""
    columns, pitch, _ = _layout(taps)
    z, y = row // taps.grid[1], row % taps.grid[1]
    for at in range(0, taps.components * pitch, LANES):
        store(result, at, splat(result, 0))
    for index in range(taps.coefficients.size):
        tap = pointer(taps.table, 8 * index)
        if tap[2] <= z < tap[3] and tap[4] <= y < tap[5]:
            into, values = pointer(result, tap[0] * pitch), pointer(source, row * columns + tap[1])
            coefficient, stop = splat(result, taps.coefficients[index]), tap[7]
            for x in range(tap[6], stop, LANES):
                prefetch(values, x + _AHEAD)
                store(into, x, load(into, x) + coefficient * load_first(values, x, stop - x))


@kernel
def apply(
    start: int, stop: int, taps: Taps, work: Array, source: Array, weights: Map, out: Array
) -> None:
    """``out = weights * K source``, with one weight a pixel."""
    columns, pitch, volume = _layout(taps)
    line = pointer(work, 0)
    for row in range(start, stop):
        _gather(taps, pointer(source, 0), row, line)
        for part in range(taps.components):
            target = pointer(out, part * volume + row * columns)
            for x in range(0, columns, LANES):
                weight = _read(weights, line, row * columns + x, columns - x)
                store_first(target, x, columns - x, weight * load(line, part * pitch + x))


@kernel
def accumulate(start: int, stop: int, taps: Taps, work: Array, source: Array, out: Array) -> None:
    """``out += K source``."""
    columns, pitch, volume = _layout(taps)
    line = pointer(work, 0)
    for row in range(start, stop):
        _gather(taps, pointer(source, 0), row, line)
        for part in range(taps.components):
            target = pointer(out, part * volume + row * columns)
            for x in range(0, columns, LANES):
                prefetch(target, x + _AHEAD)
                total = load_first(target, x, columns - x) + load(line, part * pitch + x)
                store_first(target, x, columns - x, total)


@kernel
def magnitude(start: int, stop: int, taps: Taps, work: Array, source: Array, out: Array) -> None:
    """``out`` = the Euclidean norm of ``K source`` at each pixel."""
    columns, pitch, _ = _layout(taps)
    line = pointer(work, 0)
    for row in range(start, stop):
        _gather(taps, pointer(source, 0), row, line)
        for x in range(0, columns, LANES):
            squares = splat(line, 0)
            for part in range(taps.components):
                value = load(line, part * pitch + x)
                squares += value * value
            store_first(pointer(out, row * columns), x, columns - x, sqrt(squares))


@inlined
def _ascend(
    dual: Pointer, volume: int, line: Pointer, pitch: int, parts: int, count: int, step: Vector
) -> Vector:
    """Overwrite ``line`` with ``dual + step * line`` and return its squared norm."""
    squares = splat(line, 0)
    for part in range(parts):
        prefetch(dual, part * volume + _AHEAD)
        moved = load_first(dual, part * volume, count) + step * load(line, part * pitch)
        store(line, part * pitch, moved)
        squares += moved * moved
    return squares


@inlined
def _relax(dual: Pointer, count: int, target: Vector, relaxation: float) -> None:
    old = load_first(dual, 0, count)
    # Adding and removing a tiny number flushes values that would decay into slow denormals.
    store_first(dual, 0, count, (old + (target - old) * relaxation + 1e-20) - 1e-20)


@kernel
def ascend_in_ball(
    start: int,
    stop: int,
    taps: Taps,
    work: Array,
    source: Array,
    dual: Array,
    steps: Map,
    radii: Map,
    smoothing: Map,
    relaxation: float,
) -> None:
    """One relaxed proximal step on the dual of ``sum(radii * huber(|K source|))``."""
    columns, pitch, volume = _layout(taps)
    for row in range(start, stop):
        _gather(taps, pointer(source, 0), row, pointer(work, 0))
        for x in range(0, columns, LANES):
            at, count, line = row * columns + x, columns - x, pointer(work, x)
            step, radius = _read(steps, line, at, count), _read(radii, line, at, count)
            squares = _ascend(pointer(dual, at), volume, line, pitch, taps.components, count, step)
            damped = radius + step * _read(smoothing, line, at, count)
            shrink = radius / maximum(maximum(sqrt(squares), damped), _TINY)
            for part in range(taps.components):
                target = shrink * load(line, part * pitch)
                _relax(pointer(dual, part * volume + at), count, target, relaxation)


@inlined
def _solve_cubics(offsets: Pointer, pulls: Pointer, count: int, roots: Pointer) -> None:
    """The roots s >= 1 of ``s = c + r / s²``. A step is a pass, so that its divisions overlap."""
    for x in range(0, count, LANES):
        c, r = load(offsets, x), load(pulls, x)
        s = maximum(c, 1.0)
        store(roots, x, maximum(s, sqrt(minimum(sqrt(r), r / (s - c + 1.0)))))
    for _ in range(_NEWTON_STEPS):  # from below, where Newton's method is monotone
        for x in range(0, count, LANES):
            c, r, s = load(offsets, x), load(pulls, x), load(roots, x)
            square = s * s
            store(roots, x, maximum(s + s * (((c - s) * square + r) / (s * square + r + r)), 1.0))


@kernel
def ascend_in_paraboloid(
    start: int,
    stop: int,
    taps: Taps,
    work: Array,
    source: Array,
    dual: Array,
    steps: Map,
    weight: float,
    smoothing: float,
    relaxation: float,
) -> None:
    """One relaxed proximal step on the dual of ``weight * sum(|d|² / (m + smoothing))``.

    ``K source`` is (d, m). The dual (a, b) must satisfy ``b + |a|² / (4 weight) <= 0``, and
    projecting there divides a by the root s >= 1 of ``s = c + r / s²``.
    """
    columns, pitch, volume = _layout(taps)
    last = taps.components - 1
    b, c = pointer(work, last * pitch), pointer(work, (last + 1) * pitch)
    r, s = pointer(c, pitch), pointer(c, 2 * pitch)
    for row in range(start, stop):
        _gather(taps, pointer(source, 0), row, pointer(work, 0))
        for x in range(0, columns, LANES):
            at, count, line = row * columns + x, columns - x, pointer(work, x)
            step = _read(steps, line, at, count)
            squares = _ascend(pointer(dual, at), volume, line, pitch, last, count, step)
            level = load_first(pointer(dual, last * volume), at, count)
            store(b, x, level + step * (load(b, x) + smoothing))
            store(c, x, load(b, x) * (0.5 / weight) + 1.0)
            store(r, x, squares * (0.125 / (weight * weight)))
        _solve_cubics(c, r, columns, s)
        for x in range(0, columns, LANES):
            at, count, shrink = row * columns + x, columns - x, 1.0 / load(s, x)
            for part in range(last):
                target = shrink * load(pointer(work, x), part * pitch)
                _relax(pointer(dual, part * volume + at), count, target, relaxation)
            level = minimum(load(b, x), load(r, x) * shrink * shrink * (-2 * weight))
            _relax(pointer(dual, last * volume + at), count, level, relaxation)
