"""Circular convolution of real volumes, in three passes over memory.

1. Rows are transformed 32 at a time, two to a complex lane, and their half spectra are stored in
   strips of 16 frequencies: ``spectrum[strip, z, y, real or imaginary, lane]``.
2. Each strip, which fits the cache, is transformed along y and z, multiplied by the transfer
   function and transformed back.
3. The first pass is undone.

Padding with zeros and cropping are part of passes 1 and 3, and rows that are only padding or
would be cropped are never transformed. Each pass jumps about in memory, so it asks early for what
it needs next.
"""

from math import prod
from typing import Any

import numpy as np

from acquire_deconv._kernels.butterflies import ELEMENT, AxisPlan, plan_axis, times, transform
from acquire_deconv._kernels.jit import inlined, kernel
from acquire_deconv._kernels.parallel import aligned_zeros, over_ranges, scratch
from acquire_deconv._kernels.simd import (
    LANES,
    Pointer,
    load,
    load_first,
    pointer,
    prefetch,
    splat,
    store,
    store_first,
    transpose,
)
from acquire_deconv._types import Array, Shape

_ROWS = 2 * LANES
_TILE = LANES * LANES
_CONVOLVE, _CORRELATE, _RECORD = 0, 1, 2


@inlined
def _clear(data: Pointer, start: int, stop: int) -> None:
    for at in range(start, stop, LANES):
        store(data, at, splat(data, 0))


@inlined
def _fetch(data: Pointer, pair: int) -> None:
    """Ask for a pair of elements, which is one frequency's share of 32 rows."""
    for vector in range(4):
        prefetch(data, 2 * pair * ELEMENT + vector * LANES)


@inlined
def _locate(group: int, rows: int) -> tuple[int, int]:
    groups_a_plane = (rows + _ROWS - 1) // _ROWS
    return group // groups_a_plane, group % groups_a_plane * _ROWS


@kernel
def _rows_to_spectrum(
    start: int, stop: int, volume: Array, spectrum: Array, plan: AxisPlan, work: Array
) -> None:
    _, rows, columns = volume.shape
    strips, planes, pitch, _ = spectrum.shape
    tiles, line = pointer(work, 0), pointer(work, 4 * _TILE)
    for group in range(start, stop):
        z, y = _locate(group, rows)
        for part in range(2):
            height = rows - y - part * LANES
            for x in range(0, columns, LANES):
                block = pointer(volume, (z * rows + y + part * LANES) * columns + x)
                stride = columns
                if height < LANES or columns - x < LANES:
                    for row in range(LANES):
                        width = columns - x if row < height else 0
                        store(tiles, row * LANES, load_first(block, row * columns, width))
                    block, stride = tiles, LANES
                transpose(block, stride, pointer(line, x * ELEMENT + part * LANES), ELEMENT)
        _clear(line, columns * ELEMENT, plan.length * ELEMENT)
        transform(line, ELEMENT, plan, np.bool_(False))
        next_rows = pointer(volume, (z * rows + min(y + _ROWS, rows)) * columns)
        for strip in range(strips):
            next_strip = pointer(spectrum, (((strip + 1) * planes + z) * pitch + y) * ELEMENT)
            for lane in range(LANES):
                _fetch(next_rows, strip * LANES + lane)
                _fetch(next_strip, lane)
                # Twice the spectra of the two real rows that share a lane.
                k = min(strip * LANES + lane, plan.length // 2)
                here = plan.position[k] * ELEMENT
                mirror = plan.position[plan.length - k if k else 0] * ELEMENT
                a, b = load(line, here), load(line, here + LANES)
                c, d = load(line, mirror), load(line, mirror + LANES)
                store(tiles, lane * LANES, a + c)
                store(tiles, lane * LANES + _TILE, b - d)
                store(tiles, lane * LANES + 2 * _TILE, b + d)
                store(tiles, lane * LANES + 3 * _TILE, c - a)
            for tile in range(4):
                at = ((strip * planes + z) * pitch + y + tile // 2 * LANES) * ELEMENT
                target = pointer(spectrum, at + tile % 2 * LANES)
                transpose(pointer(tiles, tile * _TILE), LANES, target, ELEMENT)


@kernel
def _spectrum_to_rows(
    start: int, stop: int, volume: Array, spectrum: Array, plan: AxisPlan, work: Array
) -> None:
    _, rows, columns = volume.shape
    strips, planes, pitch, _ = spectrum.shape
    tiles, line = pointer(work, 0), pointer(work, 4 * _TILE)
    for group in range(start, stop):
        z, y = _locate(group, rows)
        for strip in range(strips):
            for tile in range(4):
                at = ((strip * planes + z) * pitch + y + tile // 2 * LANES) * ELEMENT
                source = pointer(spectrum, at + tile % 2 * LANES)
                transpose(source, ELEMENT, pointer(tiles, tile * _TILE), LANES)
            next_strip = pointer(spectrum, (((strip + 1) * planes + z) * pitch + y) * ELEMENT)
            for lane in range(min(LANES, plan.length // 2 + 1 - strip * LANES)):
                k = strip * LANES + lane
                _fetch(pointer(volume, (z * rows + y) * columns), k)
                _fetch(next_strip, lane)
                here = plan.position[k] * ELEMENT
                mirror = plan.position[plan.length - k if k else 0] * ELEMENT
                a, b = load(tiles, lane * LANES), load(tiles, lane * LANES + _TILE)
                c, d = load(tiles, lane * LANES + 2 * _TILE), load(tiles, lane * LANES + 3 * _TILE)
                store(line, mirror, a + d)
                store(line, mirror + LANES, c - b)
                store(line, here, a - d)
                store(line, here + LANES, b + c)
        transform(line, ELEMENT, plan, np.bool_(True))
        for part in range(2):
            height = rows - y - part * LANES
            for x in range(0, columns, LANES):
                block = pointer(volume, (z * rows + y + part * LANES) * columns + x)
                source = pointer(line, x * ELEMENT + part * LANES)
                whole = height >= LANES and columns - x >= LANES
                transpose(source, ELEMENT, block if whole else tiles, columns if whole else LANES)
                for row in range(0 if whole else min(height, LANES)):
                    store_first(block, row * columns, columns - x, load(tiles, row * LANES))


@inlined
def _multiply(data: Pointer, pitch: Any, count: int, transfer: Pointer, mode: int) -> None:
    sign = splat(data, -1 if mode == _CORRELATE else 1)
    ahead = (2 if pitch > ELEMENT else count + 1) * ELEMENT  # a later column, or the next strip
    for index in range(count):
        at, factor = index * pitch, index * ELEMENT
        for half in range(0, ELEMENT, LANES):
            prefetch(data, at + ahead + half)
            prefetch(transfer, factor + count * ELEMENT + half)
        value = load(data, at), load(data, at + LANES)
        if mode == _RECORD:
            store(transfer, factor, value[0])
            store(transfer, factor + LANES, value[1])
        else:
            value = times(value, (load(transfer, factor), load(transfer, factor + LANES) * sign))
            store(data, at, value[0])
            store(data, at + LANES, value[1])


@kernel
def _filter_strips(
    start: int,
    stop: int,
    spectrum: Array,
    transfer: Array,
    plans: tuple[AxisPlan, AxisPlan],
    extents: tuple[int, int, int, int],
    mode: int,
) -> None:
    along_z, along_y = plans
    planes_in, rows_in, planes_out, rows_out = extents
    pitch = spectrum.shape[2] * ELEMENT
    for strip in range(start, stop):
        data = pointer(spectrum, strip * along_z.length * pitch)
        factors = pointer(transfer, strip * along_y.length * along_z.length * ELEMENT)
        for z in range(along_z.length):
            plane = pointer(data, z * pitch)
            _clear(plane, rows_in * ELEMENT if z < planes_in else 0, along_y.length * ELEMENT)
            if z < planes_in:
                transform(plane, ELEMENT, along_y, np.bool_(False))
        if along_z.length == 1:
            _multiply(data, np.intp(ELEMENT), along_y.length, factors, mode)
        else:
            for y in range(along_y.length):
                column = pointer(data, y * ELEMENT)
                column_factors = pointer(factors, y * along_z.length * ELEMENT)
                transform(column, pitch, along_z, np.bool_(False))
                _multiply(column, pitch, along_z.length, column_factors, mode)
                transform(column, pitch, along_z, np.bool_(True))
        for z in range(planes_out):
            plane = pointer(data, z * pitch)
            transform(plane, ELEMENT, along_y, np.bool_(True))
            # Cropped rows share lanes with kept ones and must not swamp them with round-off.
            _clear(plane, rows_out * ELEMENT, pitch)


def spectrum_shape(period: Shape) -> Shape:
    """The shape of the working spectrum for a three-dimensional period."""
    planes, rows, columns = period
    # An odd pitch spreads a column along z over the cache's sets.
    return columns // 2 // LANES + 1, planes, -(-rows // _ROWS) * _ROWS + 1, ELEMENT


class CircularFilter:
    """Circular convolution with ``taps``, whose three axes have lengths from ``fast_length``.

    Filters of one shape that take turns may share a working ``spectrum``.
    """

    def __init__(self, taps: Array, spectrum: Array | None = None) -> None:
        self._pixels = taps.size
        self._plans = [plan_axis(length, taps.dtype) for length in taps.shape]
        shape = spectrum_shape(taps.shape)
        self._spectrum = aligned_zeros(shape, taps.dtype) if spectrum is None else spectrum
        self._transfer = aligned_zeros((shape[0], taps.shape[1], shape[1], ELEMENT), taps.dtype)
        self._pass_over_rows(taps, to_spectrum=True)
        self._pass_over_strips((taps.shape[0], taps.shape[1], 0, 0), _RECORD)
        self._transfer /= 4 * prod(taps.shape)  # both row passes double, and the inverse sums

    def apply(self, source: Array, target: Array, *, adjoint: bool) -> None:
        """Pad ``source`` with zeros, filter it, and crop the result into ``target``."""
        self._pass_over_rows(source, to_spectrum=True)
        extents = (*source.shape[:2], *target.shape[:2])
        self._pass_over_strips(extents, _CORRELATE if adjoint else _CONVOLVE)
        self._pass_over_rows(target, to_spectrum=False)

    def _pass_over_rows(self, volume: Array, *, to_spectrum: bool) -> None:
        run = _rows_to_spectrum if to_spectrum else _spectrum_to_rows
        plan = self._plans[2]
        size = 4 * _TILE + (plan.length + LANES) * ELEMENT

        def groups(start: int, stop: int) -> None:
            run(start, stop, volume, self._spectrum, plan, scratch(size, volume.dtype))

        over_ranges(groups, volume.shape[0] * -(-volume.shape[1] // _ROWS), self._pixels)

    def _pass_over_strips(self, extents: tuple[int, int, int, int], mode: int) -> None:
        plans = self._plans[0], self._plans[1]

        def strips(start: int, stop: int) -> None:
            _filter_strips(start, stop, self._spectrum, self._transfer, plans, extents, mode)

        over_ranges(strips, self._spectrum.shape[0], self._pixels)
