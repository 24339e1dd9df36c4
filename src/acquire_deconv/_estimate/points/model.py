"""How a point at any position, and a little wider or sharper than the PSF, appears in the data."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import fft

from acquire_deconv import _tuned
from acquire_deconv._estimate.points.table import Points, deposit, offsets_within
from acquire_deconv._estimate.resolution import FWHM_PER_SIGMA
from acquire_deconv._types import Array
from acquire_deconv.model._blur import Blur

_TAPS = np.arange(-3, 4)
_LAGRANGE = np.linalg.inv(np.vander(_TAPS, increasing=True))
_NUMBERS_AT_ONCE = 1 << 19


def core_of(psf: Array) -> tuple[Array, Array]:
    """The index of the middle of the part above half the maximum, and its FWHM along each axis."""
    middles, widths = [], []
    for axis in range(psf.ndim):
        profile = np.pad(np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).max(axis=1), 1)
        places = np.arange(0, len(profile) - 1, 0.02)
        above = places[np.interp(places, range(len(profile)), profile) >= profile.max() / 2]
        middles.append(round((above[0] + above[-1]) / 2) - 1)
        widths.append(above[-1] - above[0])
    return np.array(middles), np.array(widths)


class PointModel:
    """A point is a small signed kernel in the image, so any blur carries its light exactly.

    The kernel is a Lagrange interpolation to the position, times a discrete Gaussian of the
    spread. Its derivatives are needed only roughly, and come from the blur's typical PSF, on a
    stamp of the pixels within ``reach``.
    """

    def __init__(self, blur: Blur, further: int = 0) -> None:
        self.blur, ndim = blur, blur.psf.ndim
        middle, self.fwhm = core_of(blur.psf)
        self.sigma, self.to_core = self.fwhm / FWHM_PER_SIGMA, middle - blur.center
        # Along an axis of one pixel there is nothing to fit.
        self.axes = np.flatnonzero(np.greater(blur.data_shape, 1))
        reach = np.rint(np.maximum(_tuned.STAMP_WIDTHS[ndim] * self.fwhm, 4 if ndim < 3 else 3))
        self.reach = np.where(np.greater(blur.data_shape, 1), reach + further, 0).astype(np.intp)
        self.offsets = offsets_within(self.reach)
        pairs = np.array(list(combinations_with_replacement(self.axes, 2)), np.intp).reshape(-1, 2)
        self.entries = pairs[:, 0], pairs[:, 1]  # of a spread, on and above its diagonal
        self._box = tuple(fft.next_fast_len(int(2 * r + 5), True) if r else 1 for r in self.reach)
        halves = [length // 2 for length in self._box]
        self._stamp = tuple(
            slice(h - r, h + r + 1) for h, r in zip(halves, self.reach, strict=True)
        )
        self._complex = np.result_type(blur.dtype, np.complex64)
        self._angles = [2 * np.pi * fft.fftfreq(length) for length in self._box]
        self._angles[-1] = 2 * np.pi * fft.rfftfreq(self._box[-1])
        angles, sigma = np.meshgrid(*self._angles, indexing="ij"), self.sigma
        sines = np.sin(angles)
        moves = [-1j * sigma[a] * sines[a] * (4 - np.cos(angles[a])) / 3 for a in self.axes]
        self._widenings = np.array(
            [
                sigma[a] * sigma[b] * (np.cos(angles[a]) - 1 if a == b else -sines[a] * sines[b])
                for a, b in pairs
            ],
            blur.dtype,
        )
        box = tuple(map(slice, middle, middle + self._box))
        core = np.pad(blur.psf, [(half, half) for half in halves])[box]
        changes = np.array([np.ones_like(sines[0]), *moves, *self._widenings])
        self._changes = (changes * fft.rfftn(core)).astype(self._complex)

    def batches(self, rows: Array) -> list[Array]:
        """The rows, in parts whose stamps take little memory."""
        count = 1 + len(rows) * len(self._changes) * len(self.offsets) // _NUMBERS_AT_ONCE
        return np.array_split(rows, min(count, len(rows))) if len(rows) else []

    def blurred(self, points: Points) -> Array:
        """The light of the points in the data."""
        if not len(points):
            return np.zeros(self.blur.data_shape, self.blur.dtype)
        image = np.zeros(self.blur.image_shape, self.blur.dtype)
        for rows in self.batches(np.arange(len(points))):
            some = points[rows]
            kernels = fft.fftshift(self._transformed(self._spectra(some)), range(-image.ndim, 0))
            kernels = kernels[..., *self._stamp].reshape(len(rows), -1)
            kernels *= some.flux[:, None] / kernels.sum(axis=1, keepdims=True)
            deposit(image, self.blur, some.pixel, self.offsets, kernels)
        return self.blur.forward(image)

    def derivatives(self, points: Points) -> Array:
        """For each point, stamps by its log flux, its position over sigma, and its spread."""
        stamps = self._transformed(self._spectra(points)[:, None] * self._changes)
        stamps = stamps[:, :, *self._stamp].reshape(len(points), len(self._changes), -1)
        return np.asarray(stamps * points.flux[:, None, None].astype(stamps.dtype))

    def bounded(self, spreads: Array) -> Array:
        """Past these bounds, some of which are in pixels², the kernel amplifies fine detail."""
        area, diagonal = np.outer(self.sigma, self.sigma), np.eye(len(self.sigma), dtype=bool)
        slant = np.minimum(0.7, 1.5 / area)
        least = -np.where(diagonal, np.minimum(0.4, 0.7 / area), slant)
        return np.asarray(spreads.clip(least, np.where(diagonal, 1.5, slant)))

    def _spectra(self, points: Points) -> Array:
        spreads = self.bounded(points.spread)[:, *self.entries].astype(self.blur.dtype)
        spectra = np.exp(np.tensordot(spreads, self._widenings, 1)).astype(self._complex)
        fractions = points.position - points.pixel
        for axis in self.axes:
            taps = np.vander(fractions[:, axis], len(_TAPS), increasing=True) @ _LAGRANGE
            shift = taps @ np.exp(-1j * np.outer(_TAPS, self._angles[axis]))
            others = [1 + other for other in range(len(self._box)) if other != axis]
            spectra *= np.expand_dims(shift.astype(self._complex), others)
        return np.asarray(spectra)

    def _transformed(self, spectra: Array) -> Array:
        return np.asarray(fft.irfftn(spectra, self._box, range(-len(self._box), 0)))
