"""What each kind of microscope makes of a point, and how large a box that light needs."""

import math
from abc import ABC, abstractmethod

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Shape
from acquire_deconv.psf._grid import Array, choose_shape, offsets, quadrant_nodes, unfold
from acquire_deconv.psf._optics import (
    SAMPLES_PER_FWHM,
    Beam,
    Microscope,
    radial_sums,
    through_pinhole,
)

Voxel = tuple[float, ...]

_AIRY_RADIUS = 0.60983495  # of the first dark ring, in wavelength / NA
# A box for a whole stack. The margins, in FWHM, are those of the sources outside the frame. The
# slope is half-width over depth: benchmarks/widefield finds that a wider box changes little.
_AXIAL_MARGIN, _LATERAL_MARGIN, _STEEPEST_HAZE = 3, 12, 1.15
_DEEPEST, _MOST_VOXELS = 256, 1 << 24  # planes, by which the light has left a box of 128 MiB


class Instrument(ABC):
    """A microscope at one voxel size. Lengths are in µm."""

    width: float  # of the finest lateral detail
    focusing: Beam  # the beam whose best focus is the PSF's centre

    def __init__(self, microscope: Microscope, voxel: Voxel) -> None:
        self.microscope, self.voxel = microscope, voxel
        self.emission = Beam(microscope, microscope.wavelength)

    @abstractmethod
    def _intensity(self, z: Array, radii: Array) -> Array:
        """At these stage positions and distances from the axis, indexed [z, r]."""

    @abstractmethod
    def _reach(self) -> tuple[float, float]:
        """Along the axis and across it, for a box that stands alone."""

    def box(self, stack: Shape | None = None) -> Shape:
        """The default shape; for a stack, no larger than joins two of its voxels."""
        axial, lateral = self._reach()
        reach = np.divide((axial, lateral, lateral)[-len(self.voxel) :], self.voxel)
        reach = reach if stack is None else np.minimum(reach, np.add(stack, -1))
        return choose_shape(None, reach.tolist())

    def psf(self, sizes: Shape) -> Array:
        """With the best focus at ``sizes // 2``, and sum 1."""
        return np.asarray(self.rendered(self.profiles(sizes)[None], sizes)[0])

    def radii(self, sizes: Shape) -> Array:
        """Those at which `profiles` samples a box."""
        corner = math.hypot(*((sizes[axis] // 2 + 0.5) * self.voxel[axis] for axis in (-2, -1)))
        step = self.width / SAMPLES_PER_FWHM
        return np.arange(0, corner + 4 * step, step)

    def profiles(self, sizes: Shape) -> Array:
        """The light in each plane of a box, indexed [z, r]."""
        if max(self.voxel[-2:]) > 100 * self.width:
            raise InputError(
                f"a pixel of {max(self.voxel[-2:]):g} µm is over 100 times the PSF's width; "
                "give the spacing at the specimen, in µm"
            )
        z = offsets(sizes[0]) * self.voxel[0] if len(sizes) == 3 else np.zeros(1)
        return self._intensity(self.focusing.best_focus() + z, self.radii(sizes))

    def rendered(self, profiles: Array, sizes: Shape) -> Array:
        """Each set of profiles integrated over the pixels, with sum 1."""
        weights, nodes = zip(*quadrant_nodes(sizes[-2:], self.voxel[-2:], self.width), strict=True)
        radii = np.reshape(nodes, (len(nodes), -1)) * (SAMPLES_PER_FWHM / self.width)
        quadrants = np.maximum(radial_sums(np.concatenate(profiles), radii, np.array(weights)), 0)
        quadrants = quadrants.reshape(-1, *nodes[0].shape)
        psfs = unfold(quadrants, sizes[-2:]).reshape(len(profiles), -1)
        psfs /= psfs.sum(axis=1, keepdims=True)
        return psfs.reshape(-1, *sizes)


class Widefield(Instrument):
    """The emitted light alone, all of which reaches every plane."""

    def __init__(self, microscope: Microscope, voxel: Voxel) -> None:
        super().__init__(microscope, voxel)
        self.focusing, self.width = self.emission, self.emission.lateral_fwhm

    def _intensity(self, z: Array, radii: Array) -> Array:
        return self.emission.intensity(z, radii)

    def _reach(self) -> tuple[float, float]:
        axial = 6 * self.emission.axial_fwhm + self.emission.focal_spread / 2
        # At a high NA the outermost rays fan out almost flat and carry little of the light.
        cone = axial * min(self.emission.cone_slope, 1.5) if len(self.voxel) == 3 else 0
        return axial, min(cone + 10 * self.width, 40 * self.width)

    def box(self, stack: Shape | None = None) -> Shape:
        """For a stack, one that carries the light of any source in it or near it to every voxel.

        What a smaller box cannot explain becomes false objects in the first and last planes.
        """
        if stack is None or len(stack) < 3:
            return super().box(stack)
        beam, (step, *pixel) = self.emission, self.voxel
        depth = min(stack[0] - 1, _DEEPEST) * step
        planes = (depth + _AXIAL_MARGIN * beam.axial_fwhm) / step
        cone = max(depth * min(beam.cone_slope, _STEEPEST_HAZE), self._reach()[1])
        margin, widest = _LATERAL_MARGIN * self.width, math.sqrt(_MOST_VOXELS / (2 * planes + 3))
        across = zip(stack[1:], pixel, strict=True)
        pixels = [min(cone / size, n - 1 + margin / size, widest / 2 - 2) for n, size in across]
        return choose_shape(None, [planes, *(max(each, 1) for each in pixels)])


class Confocal(Instrument):
    """The laser's focus times the share of the emitted light that passes the pinhole."""

    def __init__(self, microscope: Microscope, voxel: Voxel) -> None:
        super().__init__(microscope, voxel)
        if microscope.excitation is None or microscope.pinhole is None:
            raise InputError("a confocal PSF needs the microscope's excitation and pinhole")
        self.focusing, self._pinhole = Beam(microscope, microscope.excitation), microscope.pinhole
        self.width = 0.7 * min(self.focusing.lateral_fwhm, self.emission.lateral_fwhm)
        self._hole = self._pinhole * _AIRY_RADIUS * microscope.wavelength / 1000 / microscope.na

    def _intensity(self, z: Array, radii: Array) -> Array:
        detected = through_pinhole(self.emission, z, radii, self._hole)
        return self.focusing.intensity(z, radii) * detected

    def _reach(self) -> tuple[float, float]:
        beam = self.emission
        axial = (3 + max(self._pinhole, 1)) * beam.axial_fwhm + beam.focal_spread / 2
        cone = axial * min(beam.cone_slope, 1.0) / 2 if len(self.voxel) == 3 else 0
        return axial, cone + self._hole + 3 * beam.lateral_fwhm
