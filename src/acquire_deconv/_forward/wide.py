"""Make a widefield PSF, which is larger than its stack, cost about as much as a compact one."""

from dataclasses import replace

import numpy as np

from acquire_deconv._detector.local import core_widths
from acquire_deconv._forward.psf import Psf
from acquire_deconv._types import Array, Shape
from acquire_deconv.model._haze import Haze

# In widths of the PSF's core. On simulated stacks, wider margins gave no smaller error, and the
# time grows with them.
_AXIAL_MARGIN, _LEAST_PLANES = 3, 8
_CORE_RADIUS, _LEAST_RADIUS = 6, 16
_CELLS = 4  # of the coarse grid, in that radius; more follow the haze closer, more slowly
_WORTH_SPLITTING = 2  # radii
_FADED = 0.25  # of the brightest plane's light; a model's deepest box ends below this


def economical(psf: Psf, shape: Shape) -> Psf:
    """For a frame of this shape with open edges. Any other than a wide 3-D PSF is left alone."""
    if len(shape) < 3:
        return psf
    depth, *widths = core_widths(psf.values)
    radii = [max(_CORE_RADIUS * width, _LEAST_RADIUS) for width in widths]
    sides = zip(psf.center[1:], psf.values.shape[1:], radii, strict=True)
    if any(min(at, length - 1 - at) < _WORTH_SPLITTING * radius for at, length, radius in sides):
        return psf
    # A PSF that is cut off within the stack needs its whole margin, to explain what it lacks.
    planes = psf.values.sum(axis=(1, 2))
    is_deep = min(psf.center[0], len(planes) - 1 - psf.center[0]) >= shape[0] - 1
    is_deep |= planes[[0, -1]].max() < _FADED * planes.max()
    margin = max(_AXIAL_MARGIN * depth, _LEAST_PLANES) if is_deep else len(psf.values) + 1
    return psf.changed(lambda each: _with_haze_apart(each, radii, margin))


def _with_haze_apart(psf: Psf, radii: list[int], axial_margin: int) -> Psf:
    """The core fades out between half its radius and the whole, so that the haze is smooth."""
    (_, y, x), (tall, wide) = psf.center, radii
    rows, columns = np.ogrid[: psf.values.shape[1], : psf.values.shape[2]]
    outward = np.clip(2 * np.hypot((rows - y) / tall, (columns - x) / wide) - 1, 0, 1)
    far = np.sin(np.pi / 2 * outward) ** 2
    box = np.s_[y - tall + 1 : y + tall, x - wide + 1 : x + wide]

    def core(values: Array) -> Array:
        return np.asarray(values[:, *box] * (1 - far[box]))

    light = np.multiply(psf.values, far, dtype=np.float32)
    haze = Haze.of(light, psf.center, (tall // _CELLS, wide // _CELLS), axial_margin)
    return replace(psf._reshaped(core, (psf.center[0], tall - 1, wide - 1)), haze=haze)
