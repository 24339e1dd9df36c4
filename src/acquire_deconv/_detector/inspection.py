"""Measure, from a bounded read, what the repairs must know of a frame as a whole."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import isqrt, prod

import numpy as np

from acquire_deconv._detector.calibration import Calibration
from acquire_deconv._detector.findings import Findings
from acquire_deconv._detector.flicker import can_show_flicker, measure_flicker
from acquire_deconv._detector.noise import Variances, measure_variances
from acquire_deconv._detector.readout import Readout
from acquire_deconv._detector.repairs import (
    with_ceiling,
    with_steady_lamp,
    without_blanks,
    without_spikes,
)
from acquire_deconv._detector.saturation import find_ceiling
from acquire_deconv._types import Array, Region, Shape

_LAG = 3  # resampling and compression hide the noise from closer pixels, but not from a ridge
_CALM, _CALM_TO_MEAN = 0.25, 1.4  # a share of the windows, whose variance is that much too low
_LEAST_GAIN = 0.3  # of the step between stored values, so that rounding makes no ridge
_CLIPPED = 0.01  # if this share of the pixels has the least value, that is the value of no light
_NOISE_PIXELS, _LEAST_STRIP = 1 << 17, 48
_LAMP_PIXELS, _LEAST_LAMP_SIDE = 1 << 20, 32


def inspect(
    blocks: Sequence[Readout],
    read: Callable[[Region], Readout],
    shape: Shape,
    psf: Array,
    calibration: Calibration,
    applied: bool,
) -> tuple[Findings, list[Readout]]:
    """The findings, and the sample as they repair it. ``read`` gives more of the frame."""
    findings, blocks = _blanks(Findings(applied=applied), blocks, psf)
    if calibration.saturation is None:
        ceiling = find_ceiling([(block.stored, block.good()) for block in blocks], psf)
        findings = replace(findings, ceiling=ceiling)
    findings = _noise(findings, [with_ceiling(block, findings) for block in blocks])

    def cleaned(block: Readout) -> Readout:
        return with_ceiling(without_spikes(block, findings, psf), findings)

    blocks = [cleaned(block) for block in blocks]
    if is_whole := (column := blocks[0]).values.shape == shape:
        gain = 0.0 if column.spikes is None else findings.gain
        findings = replace(findings, seeks_blanks=column.blank is not None, gain=gain)
    if can_show_flicker(shape, psf):
        if not is_whole:
            column = cleaned(without_blanks(read(_middle(shape)), findings, psf))
        findings = _lamp(findings, column, calibration)
    return findings, [with_steady_lamp(block, findings) for block in blocks if block.good().any()]


def notes_of(findings: Findings) -> list[str]:
    """The findings that no count of pixels tells."""
    notes = []
    if findings.lamp:
        said = f"the planes flicker by {np.std(findings.lamp):.1%} rms, as under an unsteady lamp"
        done = ", and were evened out; repair=False keeps that"
        notes.append(said + (done if findings.applied else "; the default call evens that out"))
    if findings.ceiling is not None and not findings.applied:
        notes.append(
            f"values pile up at {findings.ceiling:g}; if they are saturated, set saturation to that"
        )
    return notes


def _blanks(
    findings: Findings, blocks: Sequence[Readout], psf: Array
) -> tuple[Findings, list[Readout]]:
    blocks = [without_blanks(block, findings, psf) for block in blocks]
    seen = [block.stored[block.blank] for block in blocks if block.blank is not None]
    others = [block.good_values(block.stored) for block in blocks]
    findings = replace(
        findings,
        blank_values=tuple(map(float, np.unique(np.concatenate([[], *map(np.unique, seen)])))),
        lowest=min((float(v.min()) for v in others if v.size and v.min() < v.max()), default=None),
    )
    if len(blocks) > 1:  # one that lies wholly in a blank area can only now be told
        blocks = [
            without_blanks(block, findings, psf) if block.blank is None else block
            for block in blocks
        ]
    return findings, [block for block in blocks if block.good().any()]


def _variances(blocks: Sequence[Readout], lag: int) -> Variances | None:
    """In evenly spread strips, so that the cost is bounded."""
    shape = blocks[0].values.shape
    axis = int(np.argmax(shape))
    count = max(min(shape[axis] // _LEAST_STRIP, prod(shape) * 8 // _NOISE_PIXELS), 1)
    split = partial(np.array_split, indices_or_sections=count, axis=axis)
    strips = [
        (values, good)
        for block in blocks
        for values, good in zip(split(block.values), split(block.good()), strict=True)
        if good.any()
    ]
    step = max(sum(good.size for _, good in strips) // _NOISE_PIXELS, 1)
    return measure_variances(strips[::step], (lag,) * len(shape)) if strips else None


def _shift(noise: Variances, values: Array) -> float:
    least = float(values.min())
    return -least if np.mean(values == least) > _CLIPPED else noise.shift()


def _sample(blocks: Sequence[Readout]) -> Array:
    values = np.concatenate([block.good_values(block.values) for block in blocks])
    return values[:: (1 + values.size // 10_000) | 1]


def _noise(findings: Findings, blocks: Sequence[Readout]) -> Findings:
    """From the calmer windows, so that neither the scene nor the rays count as noise."""
    if (noise := _variances(blocks, _LAG)) is None:
        return findings
    values = _sample(blocks)
    shift, steps = _shift(noise, values), np.diff(np.unique(values))
    if not (lit := noise.means + shift > 0).any() or not steps.size:
        return findings
    gain = _CALM_TO_MEAN * np.quantile(noise.variances[lit] / (noise.means[lit] + shift), _CALM)
    return replace(findings, gain=float(max(gain, _LEAST_GAIN * steps.min())), shift=shift)


def _middle(shape: Shape) -> Region:
    """Every plane, but not all of each."""
    side = max(isqrt(_LAMP_PIXELS // shape[0]), _LEAST_LAMP_SIDE)
    across = (slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for n in shape[1:])
    return (slice(0, shape[0]), *across)


def _lamp(findings: Findings, column: Readout, calibration: Calibration) -> Findings:
    if (noise := _variances([column], 1)) is None:
        return findings
    # An offset does not flicker. Unless it is given, it is where the noise would vanish.
    values = _sample([column])
    dark = min(-_shift(noise, values), float(np.quantile(noise.means, 0.01)))
    is_given = calibration.offset or calibration.background or "offset" in calibration.arrays
    dark = 0.0 if is_given or (dark < 0 <= values.min()) else dark
    light, good = column.values - column.background - dark, column.good()
    np.divide(light, column.exposure, out=light, where=good)
    return replace(findings, lamp=measure_flicker(light, good), dark=dark)
