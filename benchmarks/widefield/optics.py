"""A microscope by the angular spectrum of plane waves. It shares no code with the package.

The specimen is periodic and several frames wide, so light enters the frame from outside it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

VOXEL = 0.25, 0.11, 0.11  # µm
_FINER = 2  # samples a pixel; enough for the intensity's whole band


@dataclass(frozen=True)
class Objective:
    """``spherical`` is the rms, in radians, of Zernike's primary spherical aberration."""

    na: float = 1.3
    spherical: float = 0.0
    immersion: float = 1.515
    sample: float = 1.515
    emission: float = 0.52
    excitation: float | None = None  # makes it confocal, with a pinhole of one Airy unit

    def planes(self, stages, side, depth=0.0):
        """The image of a point ``depth`` µm deep at each stage position, centred on [0, 0]."""
        step = VOXEL[1] / _FINER
        fy, fx = fft.fftfreq(_FINER * side, step)[:, None], fft.rfftfreq(_FINER * side, step)
        pixel = (np.sinc(fy * VOXEL[1]) * np.sinc(fx * VOXEL[2])).astype(np.float32)
        emitted = self._intensities(self.emission, stages, side, depth)
        if self.excitation:
            y = fft.fftfreq(_FINER * side, 1 / (side * VOXEL[1]))
            hole = fft.rfft2(np.hypot(y[:, None], y) <= 0.61 * self.emission / self.na)
            laser = self._intensities(self.excitation, stages, side, depth)
            emitted = (
                a * fft.irfft2(fft.rfft2(b) * hole) for a, b in zip(laser, emitted, strict=True)
            )
        binned = (fft.irfft2(fft.rfft2(plane) * pixel)[::_FINER, ::_FINER] for plane in emitted)
        return np.array([np.maximum(plane, 0) for plane in binned], np.float32)

    def focus(self, depth=0.0):
        """The stage position at which a point is brightest."""
        stages = np.arange(-2, 2 + 1.6 * depth, 0.01)
        sine = self._aperture * np.sqrt(np.linspace(0, 1, 2000))
        phases = self._phase(self.excitation or self.emission, sine, stages[:, None], depth)
        return stages[np.abs(np.exp(1j * phases).sum(axis=1)).argmax()]

    @property
    def _aperture(self):
        return min(self.na, self.sample)

    def _phase(self, wavelength, sine, stage, depth):
        rho2 = (sine / self._aperture) ** 2
        zernike = np.sqrt(5) * (6 * rho2**2 - 6 * rho2 + 1) * self.emission / wavelength
        inside, outside = (
            np.sqrt(np.maximum(n**2 - sine**2, 0)) for n in (self.sample, self.immersion)
        )
        path = depth * inside - stage * outside
        return 2 * np.pi / wavelength * path - self.spherical * zernike

    def _intensities(self, wavelength, stages, side, depth):
        f = fft.fftfreq(_FINER * side, VOXEL[1] / _FINER)
        sine = wavelength * np.hypot(f[:, None], f)
        passed = sine <= self._aperture
        pupil = np.zeros(sine.shape, np.complex64)
        for stage in stages:
            pupil[passed] = np.exp(1j * self._phase(wavelength, sine[passed], stage, depth))
            yield np.abs(fft.ifft2(pupil, norm="ortho")) ** 2


def point_spread(objective, reach, side):
    """``reach`` planes either side of the best focus, centred on index ``shape // 2``."""
    stages = objective.focus() + VOXEL[0] * np.arange(-reach, reach + 1)
    return fft.fftshift(objective.planes(stages, side), axes=(1, 2))


def image_of(scene, kernel):
    """Periodic across the field, and dark above and below the scene."""
    depth, reach = len(scene), len(kernel) // 2
    shape = (fft.next_fast_len(depth + reach), *scene.shape[1:])
    transfer = fft.rfftn(fft.ifftshift(kernel, axes=(1, 2)), shape)
    whole = np.roll(fft.irfftn(fft.rfftn(scene, shape) * transfer, shape), -reach, axis=0)
    return np.maximum(whole[:depth], 0)


def images_by_depth(scenes, objective):
    """The direct sum, with the PSF of its own depth for each plane of the scenes.

    The first is at the coverslip, and each holds the sources that are brightest at its stage
    position.
    """
    count, side = scenes.shape[1:3]
    stages = VOXEL[0] * np.arange(count)
    depths = np.linspace(0, stages[-1] * 1.2, 25)
    depths = np.interp(stages, [objective.focus(depth) for depth in depths], depths)
    spectra = fft.rfft2(scenes)
    seen = np.zeros_like(spectra)
    for plane in np.flatnonzero(scenes.any(axis=(0, 2, 3))):
        seen += spectra[:, plane, None] * fft.rfft2(objective.planes(stages, side, depths[plane]))
    return np.maximum(fft.irfft2(seen), 0)
