"""In-place FFTs of length 2^a 3^b 5^c, on 16 signals at once, one in each lane.

An element is 16 real parts followed by 16 imaginary parts. The forward transform (decimation in
frequency) leaves its output in digit-reversed order and the inverse (decimation in time) takes
that order, so a convolution never sorts anything. The inverse is not normalised.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._kernels.jit import inlined, subroutine
from acquire_deconv._kernels.simd import LANES, Pointer, Vector, load, pointer, store
from acquire_deconv._types import Array

ELEMENT = 2 * LANES
Complex: TypeAlias = tuple[Vector, Vector]

_SIN_60 = float(np.sin(np.pi / 3))
_COS_72, _SIN_72 = float(np.cos(0.4 * np.pi)), float(np.sin(0.4 * np.pi))
_COS_144, _SIN_144 = float(np.cos(0.8 * np.pi)), float(np.sin(0.8 * np.pi))


class AxisPlan(NamedTuple):
    """What a transform of one length needs."""

    length: int
    radices: Array
    roots: Array  # exp(-2 pi i k / length), as real and imaginary part in turn
    position: Array  # where the forward transform leaves each frequency


def _factorise(length: int) -> tuple[list[int], int]:
    radices = []
    for radix in (4, 2, 3, 5):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices, length


def fast_length(least: int) -> int:
    """The smallest length that can be transformed and is at least ``least``."""
    while _factorise(least)[1] != 1:
        least += 1
    return least


def plan_axis(length: int, dtype: DTypeLike) -> AxisPlan:
    """Plan the transform of a length that ``fast_length`` returned."""
    radices, _ = _factorise(length)
    digits, position, span = np.arange(length), np.zeros(length, np.int64), length
    for radix in radices:
        span //= radix
        position += digits % radix * span
        digits //= radix
    roots = np.exp(-2j * np.pi * np.arange(length) / length).view(np.float64).astype(dtype)
    return AxisPlan(length, np.array(radices, np.int64), roots, position)


@inlined
def times(a: Complex, b: Complex) -> Complex:
    """The complex product."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _plus_minus(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _minus_plus_i(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@inlined
def _mix(s: float, a: Complex, t: float, b: Complex) -> Complex:
    return a[0] * s + b[0] * t, a[1] * s + b[1] * t


@inlined
def _read(real: Pointer, imag: Pointer, at: int, root: Pointer, turn: bool) -> Complex:
    value = load(real, at), load(imag, at)
    return times(value, (root[0], root[1])) if turn else value


@inlined
def _write(real: Pointer, imag: Pointer, at: int, z: Complex, root: Pointer, turn: bool) -> None:
    turned = times(z, (root[0], root[1])) if turn else z
    store(real, at, turned[0])
    store(imag, at, turned[1])


@inlined
def _butterfly(
    re: Pointer, im: Pointer, gap: int, radix: int, w: Pointer, k: int, before: bool, after: bool
) -> None:
    """A DFT of ``radix`` elements ``gap`` apart; element j is turned by root jk."""
    w1, w2, w3, w4 = pointer(w, 2 * k), pointer(w, 4 * k), pointer(w, 6 * k), pointer(w, 8 * k)
    a = load(re, 0), load(im, 0)
    b = _read(re, im, gap, w1, before)
    if radix == 4:
        even_sum, even_gap = _plus_minus(a, _read(re, im, 2 * gap, w2, before))
        odd_sum, odd_gap = _plus_minus(b, _read(re, im, 3 * gap, w3, before))
        first, third = _plus_minus(even_sum, odd_sum)
        second, fourth = _minus_plus_i(even_gap, odd_gap)
        _write(re, im, 2 * gap, third, w2, after)
        _write(re, im, 3 * gap, fourth, w3, after)
    elif radix == 2:
        first, second = _plus_minus(a, b)
    elif radix == 3:
        pair, spread = _plus_minus(b, _read(re, im, 2 * gap, w2, before))
        first = _mix(1.0, a, 1.0, pair)
        sine = spread[0] * _SIN_60, spread[1] * _SIN_60
        second, third = _minus_plus_i(_mix(1.0, a, -0.5, pair), sine)
        _write(re, im, 2 * gap, third, w2, after)
    else:
        outer, outer_gap = _plus_minus(b, _read(re, im, 4 * gap, w4, before))
        c, d = _read(re, im, 2 * gap, w2, before), _read(re, im, 3 * gap, w3, before)
        inner, inner_gap = _plus_minus(c, d)
        first = _mix(1.0, a, 1.0, _mix(1.0, outer, 1.0, inner))
        second, fifth = _minus_plus_i(
            _mix(1.0, a, 1.0, _mix(_COS_72, outer, _COS_144, inner)),
            _mix(_SIN_72, outer_gap, _SIN_144, inner_gap),
        )
        third, fourth = _minus_plus_i(
            _mix(1.0, a, 1.0, _mix(_COS_144, outer, _COS_72, inner)),
            _mix(_SIN_144, outer_gap, -_SIN_72, inner_gap),
        )
        _write(re, im, 2 * gap, third, w2, after)
        _write(re, im, 3 * gap, fourth, w3, after)
        _write(re, im, 4 * gap, fifth, w4, after)
    store(re, 0, first[0])
    store(im, 0, first[1])
    _write(re, im, gap, second, w1, after)


@subroutine
def transform(data: Pointer, pitch: int, plan: AxisPlan, inverse: np.bool_) -> None:
    """Transform ``plan.length`` elements that lie ``pitch`` floats apart.

    Callers pass ``np.bool_``, as Numba would compile this once for each literal.
    """
    # Exchanging real and imaginary parts turns the DFT into its inverse.
    re = pointer(data, LANES if inverse else 0)
    im = pointer(data, 0 if inverse else LANES)
    roots, stages = pointer(plan.roots, 0), plan.radices.size
    span = 1 if inverse else plan.length
    for stage in range(stages):
        radix = plan.radices[stages - 1 - stage if inverse else stage]
        gap = span if inverse else span // radix
        block = gap * radix
        blocks = plan.length // block
        before, after = bool(inverse) and gap > 1, not inverse and gap > 1
        for index in range(blocks):
            for j in range(gap):
                at = (index * block + j) * pitch
                real, imag = pointer(re, at), pointer(im, at)
                _butterfly(real, imag, gap * pitch, radix, roots, j * blocks, before, after)
        span = block if inverse else gap
