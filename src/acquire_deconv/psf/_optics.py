"""The focus of a microscope, by the scalar model of Gibson and Lanni (JOSA A 9, 154, 1992)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0, roots_legendre

from acquire_deconv._errors import InputError
from acquire_deconv.psf._grid import MAX_ELEMENTS, Array, positive
from acquire_deconv.psf._shapes import AIRY_FWHM

SAMPLES_PER_FWHM = 10  # of the radial profile; a cubic spline through them errs by about 1e-5


@dataclass(frozen=True, kw_only=True)
class Microscope:
    """The optics of one channel.

    Parameters
    ----------
    na : float
        Numerical aperture of the objective.
    wavelength : float
        Of the emitted light, in nm.
    immersion_index : float
        Refractive index of the immersion medium: 1.0 air, 1.333 water, 1.515 oil.
    sample_index : float, optional
        Refractive index of the specimen; by default that of the immersion medium.
    depth : float
        Of the source beyond the coverslip, in µm. It matters only where the indices differ. For a
        ``stack`` it is that of the middle plane, and 0 puts the first plane at the coverslip.
    excitation : float, optional
        The laser's wavelength in nm; `confocal` needs it.
    pinhole : float, optional
        Diameter in Airy units of the emitted light (1.22 λ/NA); `confocal` needs it.
    spherical : float
        Spherical aberration beyond that of the depth: the rms of Zernike's primary term, in radians
        of the emitted light. Its sign is that of an immersion medium denser than the specimen.
    """

    na: float
    wavelength: float
    immersion_index: float
    sample_index: float | None = None
    depth: float = 0.0
    excitation: float | None = None
    pinhole: float | None = None
    spherical: float = 0.0

    def __post_init__(self) -> None:
        positive("na", self.na)
        for name in ("wavelength", "excitation"):
            value = getattr(self, name)
            if value is not None and not 100 <= positive(name, value) <= 20_000:
                raise InputError(f"{name} must be in nm, from 100 to 20000, not {value:g}")
        for name in ("immersion_index", "sample_index"):
            value = getattr(self, name)
            if value is not None and not 1 <= positive(name, value) <= 4:
                raise InputError(f"{name} must be a refractive index from 1 to 4, not {value:g}")
        if self.na > self.immersion_index:
            raise InputError(
                f"an NA of {self.na:g} is impossible in an immersion medium of index "
                f"{self.immersion_index:g}"
            )
        if not 0 <= self.depth <= 10_000:
            raise InputError(f"depth must be in µm, from 0 to 10000, not {self.depth:g}")
        if self.pinhole is not None and not 0 <= self.pinhole <= 20:
            raise InputError(f"pinhole must be in Airy units, from 0 to 20, not {self.pinhole:g}")
        if not abs(self.spherical) <= 10:
            raise InputError(f"spherical must be in rad, from -10 to 10, not {self.spherical:g}")


class Beam:
    """The focus of one wavelength. Lengths are µm; z is the stage's travel from the coverslip."""

    def __init__(self, microscope: Microscope, wavelength_nm: float) -> None:
        wavelength = wavelength_nm / 1000
        self.wavenumber = 2 * math.pi / wavelength
        self.immersion = microscope.immersion_index
        self.sample = microscope.sample_index or self.immersion
        self.depth = microscope.depth
        self.spherical = microscope.spherical * microscope.wavelength / 1000 / (2 * math.pi)
        # Rays beyond the critical angle do not reach a source inside the specimen.
        self.na = min(microscope.na, self.sample)
        self.lateral_fwhm = AIRY_FWHM * wavelength / self.na
        edge = math.sqrt(self.immersion**2 - self.na**2)
        self.axial_fwhm = 0.886 * wavelength / (self.immersion - edge)
        self.cone_slope = self.na / max(edge, 1e-6)
        # Where the central and the outermost rays come to a focus; grazing rays are left out.
        outer = 0.9 * self.na
        self.foci = sorted(
            self.depth * math.sqrt((self.immersion**2 - s**2) / (self.sample**2 - s**2))
            for s in (0, outer)
        )
        self.focal_spread = self.foci[1] - self.foci[0]
        self.focal_spread += 4 * abs(microscope.spherical) * self.axial_fwhm

    def intensity(self, z: Array, radii: Array) -> Array:
        """Return ``|∫ J0(k s r) exp(i k OPD(s)) s ds|²`` over s = n sin θ, indexed [z, r]."""
        ends = self._path_difference(np.array([z.min(), z.max()]), np.linspace(0, self.na, 64))
        turns = np.abs(np.diff(ends)).sum(axis=1).max() + self.na * radii.max()
        count = 48 + math.ceil(self.wavenumber * turns)
        if count * max(radii.size, z.size) > MAX_ELEMENTS // 4:
            raise InputError("the PSF spans too many wavelengths; check that the spacing is in µm")
        nodes, weights = roots_legendre(count)
        # s = NA sin t removes the square root's singularity where the NA equals an index.
        t = (nodes + 1) * np.pi / 4
        s = self.na * np.sin(t)
        pupil: NDArray[np.complex128] = np.exp(1j * self.wavenumber * self._path_difference(z, s))
        pupil *= weights * np.sin(2 * t) * np.pi / 4
        bessel = j0(self.wavenumber * np.outer(s, radii))
        return np.asarray((pupil.real @ bessel) ** 2 + (pupil.imag @ bessel) ** 2)

    def best_focus(self) -> float:
        """Return the stage position at which the source is brightest."""
        if self.focal_spread < 1e-9:
            return self.foci[0]
        from scipy.optimize import minimize_scalar

        step, axis = self.axial_fwhm / 8, np.zeros(1)
        z = np.arange(self.foci[0] - 16 * step, self.foci[1] + 16 * step, step)
        near = z[self.intensity(z, axis).argmax()]
        found = minimize_scalar(
            lambda at: -self.intensity(np.array([at]), axis).item(),
            bounds=(near - step, near + step),
        )
        return float(found.x)

    def _path_difference(self, z: Array, s: Array) -> Array:
        in_sample = self.depth * np.sqrt(self.sample**2 - s**2)
        if self.spherical:
            area = (s / self.na) ** 2
            in_sample -= self.spherical * math.sqrt(5) * (6 * area**2 - 6 * area + 1)
        return np.asarray(in_sample - np.outer(z, np.sqrt(self.immersion**2 - s**2)))


def through_pinhole(emission: Beam, z: Array, radii: Array, hole: float) -> Array:
    """Average the emitted light over a disc of radius ``hole`` centred at each of ``radii``."""
    step = emission.lateral_fwhm / SAMPLES_PER_FWHM
    knots = np.arange(0, radii.max() + hole + 3 * step, step)
    count = 4 + math.ceil(3 * hole / emission.lateral_fwhm)
    nodes, weights = roots_legendre(count)
    cosines = np.cos((np.arange(2 * count) + 0.5) * np.pi / (2 * count))[:, None]
    fractions = (nodes + 1) / 2
    rings = hole * fractions[:, None, None]
    distances = np.sqrt(radii**2 + rings**2 - 2 * rings * radii * cosines).reshape(-1, radii.size)
    shares = np.repeat(weights * fractions / cosines.size, cosines.size)
    return radial_sums(emission.intensity(z, knots), distances / step, shares)


def radial_sums(profiles: Array, radii: Array, weights: Array) -> Array:
    """Return ``Σ weights[k] profile(radii[k, place])``, indexed [z, place], by cubic splines.

    ``profiles`` are indexed [z, r] and flat on the axis, and ``radii`` are in their samples.
    """
    from scipy.ndimage import spline_filter1d

    # Each place draws on a narrow band of the splines' coefficients, the same in all planes.
    first, places = radii.min(axis=0).astype(int), np.arange(radii.shape[1])
    band = np.zeros((int((radii.max(axis=0) - first).max()) + 4, places.size))
    for weight, each in zip(weights, radii, strict=True):
        knot, after = each.astype(int) - first, each % 1
        for t, outer, inner in ((after, 3, 1), (1 - after, 0, 2)):
            band[knot + outer, places] += weight * t**3 / 6
            band[knot + inner, places] += weight * (2 / 3 - t**2 + t**3 / 2)
    coefficients = spline_filter1d(profiles, mode="mirror").T.copy()
    sums = np.zeros((places.size, len(profiles)))
    for offset, shares in enumerate(band, start=-1):
        sums += shares[:, None] * coefficients.take(np.abs(first + offset), axis=0, mode="clip")
    return sums.T
