"""Leave out of a block what is not the scene's light, and finish its result to match."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acquire_deconv._detector.blanks import find_blanks
from acquire_deconv._detector.findings import Findings
from acquire_deconv._detector.levels import Levels
from acquire_deconv._detector.local import box_mean, core_widths
from acquire_deconv._detector.readout import Defects, Readout
from acquire_deconv._detector.saturation import raise_to_ceiling
from acquire_deconv._detector.spikes import find_spikes, is_in_track
from acquire_deconv._types import Array


def repaired(seen: Readout, findings: Findings, psf: Array, defects: Defects) -> Readout:
    """The block as it is fitted. Findings that are not to be applied are only counted."""
    mended = without_blanks(seen, findings, psf)
    mended = with_ceiling(without_spikes(mended, findings, psf), findings)
    verdict = "" if findings.applied else " kept"
    if mended.blank is not None:
        defects.count("blank" + verdict, mended.blank)
    if mended.spikes is not None:
        tracks = is_in_track(mended.spikes)
        defects.count("hot pixel" + verdict, mended.spikes & ~tracks)
        defects.count("ray" + verdict, tracks)
    return with_steady_lamp(mended, findings) if findings.applied else seen


def without_blanks(seen: Readout, findings: Findings, psf: Array) -> Readout:
    """With the blank areas masked, and the pixels that were interpolated with them."""
    if not findings.seeks_blanks:
        return seen
    known = findings.blank_values, findings.lowest
    if (found := find_blanks(seen.stored, seen.good(), core_widths(psf), *known)) is None:
        return seen
    return replace(masked(seen, found[0] | found[1]), blank=found[0])


def without_spikes(seen: Readout, findings: Findings, psf: Array) -> Readout:
    """With hot pixels and cosmic rays masked. They may well be saturated."""
    if not findings.gain:
        return seen
    usable = np.ones(seen.values.shape, bool) if seen.bad is None else ~seen.bad
    spikes = find_spikes(seen.values, usable, psf, findings.gain, findings.shift)
    if findings.ceiling is not None and spikes.any():  # a flat field makes a plateau rough
        at_ceiling = (seen.stored >= findings.ceiling).astype(np.float32)
        spikes &= box_mean(at_ceiling, (1, 5, 5)[-spikes.ndim :]) < 0.45
    return replace(masked(seen, spikes), spikes=spikes) if spikes.any() else seen


def with_ceiling(seen: Readout, findings: Findings) -> Readout:
    """With the pixels that reach a measured ceiling marked as saturated."""
    if findings.ceiling is None:
        return seen
    saturated = (seen.stored >= findings.ceiling) & seen.good()
    return replace(seen, saturated=saturated) if saturated.any() else seen


def with_steady_lamp(seen: Readout, findings: Findings) -> Readout:
    """With each plane's light divided by the lamp's brightness."""
    if not findings.lamp:
        return seen
    planes = seen.origin[0] + np.arange(len(seen.values))
    lamp = np.array(findings.lamp, seen.values.dtype).take(planes, mode="wrap")[:, None, None]
    dark = seen.background + findings.dark
    return replace(seen, values=(seen.values - dark) / lamp + dark)


def masked(seen: Readout, pixels: Array) -> Readout:
    """With these pixels left out as well."""
    saturated = None if seen.saturated is None else seen.saturated & ~pixels
    return replace(
        seen,
        values=np.where(pixels, 0, seen.values),
        bad=pixels if seen.bad is None else seen.bad | pixels,
        saturated=saturated if saturated is not None and saturated.any() else None,
    )


def finisher(seen: Readout, levels: Levels) -> Callable[[Array], None]:
    """What makes a block's result blank where it was blank, and not dark where it was saturated.

    It holds those pixels alone, so that the block can be freed during the fit.
    """
    blank, saturated = seen.blank, seen.saturated

    def at(pixels: Array, values: object) -> Array:
        return np.broadcast_to(np.asarray(values), pixels.shape)[pixels].astype(seen.values.dtype)

    if blank is not None:
        stored = at(blank, seen.stored)  # the offset is no part of a result, but 0 stays 0
        fill = np.maximum(stored - at(blank, seen.offset), np.minimum(stored, 0))
    if saturated is not None:
        read = at(saturated, seen.stored) - at(saturated, seen.offset)
        light = read - at(saturated, seen.background) - levels.background
        least = np.maximum(light, 0) * levels.exposure_unit / at(saturated, seen.exposure)

    def finish(image: Array) -> None:
        if saturated is not None:
            raise_to_ceiling(image, saturated, least)
        if blank is not None:
            image[blank] = fill

    return finish
