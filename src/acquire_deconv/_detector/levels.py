"""Measure what the image says of its detector and its background."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from math import sqrt
from typing import Any, Self

import numpy as np

from acquire_deconv._detector.calibration import Calibration
from acquire_deconv._detector.dark import LocalMeans
from acquire_deconv._detector.findings import Findings
from acquire_deconv._detector.noise import measure_variances
from acquire_deconv._detector.readout import Readout
from acquire_deconv._detector.saturation import piled_up
from acquire_deconv._detector.shared_noise import noise_correlation
from acquire_deconv._types import Array, Map, Shape

_ORDINARY_EXPOSURE = 0.1, 10.0
_MOST_SATURATED = 0.01  # a larger share leaves holes that cannot be filled from their rims


@dataclass(frozen=True)
class Levels:
    """Numbers measured on this image, in its units less the offset.

    Attributes
    ----------
    background
        Found by ``background="auto"``; it is not part of the result.
    floor
        A pedestal under the whole scene; it is fitted as background and put back in the result.
    floor_terms
        If the floor is not flat, what is added to it: the coefficients of `quadratic_terms`, then
        the centre and the unit of their coordinates along each axis.
    least_floor
        The floor stays above this, which is 0 unless the sky is negative.
    points
        The fields of the `Population` of its point sources.
    towers
        The fields of its `Towers`, if it has any.
    redundancy
        The variance of the noise under a point, over what ``gain`` says of independent pixels.
    shift
        Added to the data and to their mean, so that the variance is ``gain * (mean + shift)``.
    gain
        That factor; 0 if no noise was measured.
    brightness
        The mean of the scene above the floor, without its brightest hundredth.
    correlation_lengths
        Along each axis, how far apart pixels must be to have noise of their own.
    exposure_unit
        What the exposure is divided by.
    saturation
        A ceiling that the values were seen to pile up at, under settings of version 1.
    findings
        What the repairs go by; None if there are none to make or to warn of.
    """

    background: float = 0.0
    floor: float = 0.0
    shift: float = 0.0
    gain: float = 0.0
    brightness: float = 1.0
    correlation_lengths: Shape = ()
    exposure_unit: float = 1.0
    saturation: float | None = None
    floor_terms: tuple[float, ...] = ()
    least_floor: float = 0.0
    points: tuple[Any, ...] = ()
    towers: tuple[float, ...] = ()
    redundancy: float = 1.0
    findings: Findings | None = None

    @property
    def photon(self) -> float:
        """The gain in units of the brightness; a noise-free image counts as a very bright one."""
        return max(self.gain / self.brightness, 1e-6)

    def with_low_floor(self, is_hazy: bool = False) -> Self:
        """For a crowded scene, whose gaps are deeper than its blurred image shows.

        In a hazy one, all that the noise shows to be light may be the scene's.
        """
        room = min(self.floor - self.least_floor, self.floor + self.shift)
        swing = 2 * sum(map(abs, self.floor_terms[1 : -2 * len(self.correlation_lengths)]))
        drop = max(room if is_hazy else min(self.brightness + swing, room), 0.0)
        lowered = replace(self, floor=self.floor - drop, brightness=self.brightness + drop)
        return replace(lowered, floor_terms=())

    def floor_on(self, origin: Shape, shape: Shape) -> Map:
        """Of the block whose first pixel lies at ``origin``."""
        if not self.floor_terms:
            return self.floor
        terms, frame = np.split(self.floor_terms, [-2 * len(shape)])
        along = zip(np.indices(shape, sparse=True), origin, *frame.reshape(2, -1), strict=True)
        places = [(index + start - centre) / unit for index, start, centre, unit in along]
        pairs = zip(terms, quadratic_terms(places), strict=True)
        surface = self.floor + sum(size * term for size, term in pairs)
        return np.asarray(np.maximum(surface, self.least_floor))


def quadratic_terms(places: Sequence[Array]) -> list[Array]:
    """One, each coordinate, and the product of each two."""
    products = (first * second for first, second in combinations_with_replacement(places, 2))
    return [np.ones_like(places[0]), *places, *products]


def measure_levels(
    blocks: Sequence[Readout], psf: Array, calibration: Calibration, notes: list[str]
) -> Levels:
    """Only what a stated problem cannot do without."""
    shift = _shift_of_negatives(_shifted_values(blocks))
    levels = Levels(exposure_unit=_exposure_unit(blocks, notes), shift=shift)
    if shift and not calibration.read_noise:
        notes.append(
            "the image has negative pixels, so an offset or sky was taken to be subtracted "
            "already; they are used as noise about zero. Give offset, background and read_noise "
            "if you know them"
        )
    if calibration.background == "auto":
        levels = replace(levels, background=_dark_level(blocks, psf, 0.0, per_exposure=False)[0])
    return levels


def with_noise(
    levels: Levels,
    blocks: Sequence[Readout],
    psf: Array,
    calibration: Calibration,
    notes: list[str],
    floored: bool,
) -> Levels:
    """With the gain and the brightness; if ``floored``, also the floor and the noise's shift."""
    unit, values = levels.exposure_unit, _shifted_values(blocks)
    dark, means = _dark_level(blocks, psf, levels.background, per_exposure=True)
    pixels = [(block.values + block.read_variance, block.good()) for block in blocks]
    lengths = noise_correlation(pixels, psf)
    if max(lengths) > 1:
        notes.append(
            "neighbouring pixels share their noise, as after resampling or compression, so the "
            f"choice used pixels {' × '.join(map(str, lengths))} apart. "
            "The detector's own pixels restore better"
        )
    noise = measure_variances(pixels, lengths)
    given = levels.background + min(float(np.min(block.background)) for block in blocks)
    floor, shift = 0.0, levels.shift
    if floored and noise is not None:
        # What is left of a known background is the scene's, unless it is large.
        floor = dark * unit if dark * unit > 0.25 * given and not levels.background else 0.0
        if not calibration.knows_gain:
            shift = max(noise.shift(), -_lowest(values))
            exposure = min(float(np.min(b.good_values(b.exposure), initial=np.inf)) for b in blocks)
            if not given:
                floor = max(floor, min(-shift, float(np.quantile(means, 0.01)) * unit))
            shift = max(shift, -given - floor * exposure / unit)
    gain = 0.0 if noise is None else noise.gain(shift)
    spread = sqrt(gain * max(float(np.median(values)) + shift, 0.0))
    brightness = brightness_of(means * unit - floor, spread) or float(np.abs(values).max()) or 1.0
    measured = replace(levels, floor=floor, shift=shift, gain=gain, brightness=brightness)
    return replace(measured, correlation_lengths=lengths)


def brightness_of(above: Array, noise: float) -> float:
    """From local means above the floor. Even an empty sky has a little of a pixel's ``noise``."""
    above = np.maximum(above, 0)
    mean = float(np.minimum(above, np.quantile(above, 0.99)).mean()) or float(above.mean())
    return max(mean, 0.02 * noise)


def _shifted_values(blocks: Sequence[Readout]) -> Array:
    return np.concatenate([b.good_values(b.values + b.read_variance) for b in blocks])


def _exposure_unit(blocks: Sequence[Readout], notes: list[str]) -> float:
    if all(np.ndim(block.exposure) == 0 and block.exposure == 1 for block in blocks):
        return 1.0
    median = float(np.median(np.concatenate([b.good_values(b.exposure) for b in blocks])))
    if _ORDINARY_EXPOSURE[0] <= median <= _ORDINARY_EXPOSURE[1]:
        return 1.0
    notes.append(
        f"the exposure was divided by its median, {median:.6g}, so that the result keeps the "
        "image's units; divide the result by that for a rate"
    )
    return median


def _lowest(values: Array) -> float:
    """A little below the least value, unless that is an outlier."""
    rare, low = np.quantile(values, [0.001, 0.1]).tolist()
    least = max(float(values.min()), rare - 3 * (low - rare))
    return float(least - 0.25 * (low - least))


def _shift_of_negatives(values: Array) -> float:
    return max(-_lowest(values), 0.0) if values.min() < 0 else 0.0


def _dark_level(
    blocks: Sequence[Readout], psf: Array, background: float, per_exposure: bool
) -> tuple[float, Array]:
    """A level that the scene stays above, and a sample of its local means."""
    parts = []
    for block in blocks:
        good, light = block.good(), block.values - block.background - background
        if per_exposure:
            light = np.divide(light, block.exposure, out=np.zeros_like(light), where=good)
        parts.append((light, good, block.origin))
    means = LocalMeans.of(parts, psf)
    level, room = means.floor()
    return max(level - room, 0.0), means.both


def note_of_pile_up(ceiling: float | None) -> list[str]:
    text = "values pile up at {:g}; if they are saturated, set saturation to that"
    return [] if ceiling is None else [text.format(ceiling)]


def pile_up(blocks: Sequence[Readout], calibration: Calibration) -> tuple[float | None, bool]:
    """The ceiling as settings of version 1 find it, if any, and whether it is common."""
    if not calibration.repairs_as_version_1 or calibration.saturation is not None:
        return None, False
    values = np.concatenate([block.good_values(block.values) for block in blocks])
    if "offset" in calibration.arrays or (piled := piled_up(values)) is None:
        return None, False
    return piled[0] + calibration.offset, piled[1] > _MOST_SATURATED * values.size
