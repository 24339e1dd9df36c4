"""PSFs given by a formula, with sizes in pixels."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy.special import j1

from acquire_deconv._errors import InputError
from acquire_deconv.psf._grid import (
    Array,
    choose_shape,
    normalised,
    offsets,
    per_axis,
    positive,
    quadrant_nodes,
    unfold,
)

AIRY_FWHM = 0.51449698  # of an unobstructed pupil, in wavelength / NA


def gaussian(sigma: float | Sequence[float], *, shape: Sequence[int] | None = None) -> Array:
    """Make a Gaussian PSF, sampled at the pixel centres as MATLAB's ``fspecial`` does.

    Parameters
    ----------
    sigma : float or sequence of float
        Standard deviation in pixels (FWHM / 2.355), for all axes or for each. One number
        gives a 2-D PSF unless ``shape`` says otherwise.
    shape : sequence of int, optional
        By default four standard deviations either side of the centre.

    Returns
    -------
    ndarray
        Centred at index ``shape // 2``, with sum 1.

    Examples
    --------
    >>> gaussian((2, 1, 1)).shape
    (17, 9, 9)
    """
    sigmas = per_axis("sigma", sigma, None if shape is None else np.size(shape))
    sizes = choose_shape(shape, [4 * width for width in sigmas])
    lines = [
        np.exp(-0.5 * (offsets(size) / width) ** 2)
        for size, width in zip(sizes, sigmas, strict=True)
    ]
    return normalised(reduce(np.multiply.outer, lines))


def moffat(fwhm: float, beta: float = 2.5, *, shape: Sequence[int] | None = None) -> Array:
    """Make the 2-D Moffat PSF ``(1 + r²/α²)^-β`` of a star, integrated over the pixel.

    Parameters
    ----------
    fwhm : float
        Full width at half maximum in pixels.
    beta : float
        Above 1. The smaller it is, the stronger the wings.
    shape : sequence of int, optional
        By default wide enough for 99.5% of the light, within 15 FWHM of the centre.

    Returns
    -------
    ndarray
        Centred at index ``shape // 2``, with sum 1.
    """
    fwhm, beta = positive("fwhm", fwhm), positive("beta", beta)
    if beta <= 1:
        raise InputError(f"beta must be above 1, or the wings hold infinite light; got {beta:g}")
    alpha = fwhm / (2 * math.sqrt(math.expm1(math.log(2) / beta)))
    reach = alpha * math.sqrt(math.expm1(math.log(200) / max(beta - 1, 0.1)))
    sizes = choose_shape(shape, [min(reach, 15 * fwhm)] * 2)
    return _integrated(lambda r: (1 + (r / alpha) ** 2) ** -beta, sizes, fwhm / 2)


def airy(fwhm: float, obscuration: float = 0.0, *, shape: Sequence[int] | None = None) -> Array:
    """Make the 2-D Airy pattern of a circular pupil, integrated over the pixel.

    Parameters
    ----------
    fwhm : float
        Full width at half maximum of the unobstructed pattern in pixels: 0.514 λ/NA for a
        microscope, 1.029 λ/D for a telescope.
    obscuration : float
        Diameter of the central obstruction as a fraction of the pupil's.
    shape : sequence of int, optional
        By default 10 FWHM either side of the centre, which holds about nine rings.

    Returns
    -------
    ndarray
        Centred at index ``shape // 2``, with sum 1.
    """
    fwhm = positive("fwhm", fwhm)
    if not 0 <= obscuration < 1:
        raise InputError(f"obscuration must be at least 0 and below 1, not {obscuration!r}")

    def intensity(radius: Array) -> Array:
        v = np.maximum(2 * np.pi * AIRY_FWHM * radius / fwhm, 1e-12)
        return np.asarray(((j1(v) - obscuration * j1(obscuration * v)) / v) ** 2)

    return _integrated(intensity, choose_shape(shape, [10 * fwhm] * 2), fwhm)


def motion(length: float, angle: float = 0.0) -> Array:
    """Make the 2-D blur of a straight, steady motion, as MATLAB's ``fspecial`` defines it.

    A pixel's weight is 1 minus its distance from the path.

    Parameters
    ----------
    length : float
        In pixels, at least 1.
    angle : float
        In degrees, anticlockwise from the horizontal, with row 0 at the top.

    Returns
    -------
    ndarray
        Of odd shape, centred, with sum 1.
    """
    if positive("length", length) < 1:
        raise InputError(f"length must be at least 1 pixel, not {length:g}")
    if not math.isfinite(angle):
        raise InputError(f"angle must be a finite number of degrees, not {angle!r}")
    half = (length - 1) / 2
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    rows, columns = choose_shape(None, [half * abs(sin) + 1, half * abs(cos) + 1])
    up, right = -offsets(rows)[:, None], offsets(columns)
    along, across = right * cos + up * sin, up * cos - right * sin
    distance = np.where(
        np.hypot(up, right) < half, np.abs(across), np.hypot(across, half - np.abs(along))
    )
    return _trimmed(1 - distance)


def disk(radius: float) -> Array:
    """Make the 2-D blur of defocus: each weight is the pixel's area inside the circle.

    Parameters
    ----------
    radius : float
        In pixels.

    Returns
    -------
    ndarray
        Of odd shape, centred, with sum 1; the same as MATLAB's ``fspecial("disk", radius)``.
    """
    radius = positive("radius", radius)
    size, _ = choose_shape(None, [radius, radius])
    edges = np.clip((np.arange(size + 1) - size / 2) / radius, -1, 1)
    x, y = np.abs(edges), np.abs(edges)[:, None]

    def under_arc(end: Array) -> Array:
        return (end * np.sqrt(1 - end**2) + np.arcsin(end)) / 2

    # The unit circle's area within [0, x] × [0, y]: a rectangle, then what lies under the arc.
    turn = np.minimum(x, np.sqrt(1 - y**2))
    corner_area = (turn * y + under_arc(x) - under_arc(turn)) * np.sign(np.outer(edges, edges))
    return _trimmed(np.diff(np.diff(corner_area, axis=0), axis=1))


def _integrated(profile: Callable[[Array], Array], shape: Sequence[int], width: float) -> Array:
    nodes = quadrant_nodes(shape, (1, 1), width)
    quadrant = np.asarray(sum(weight * profile(radii) for weight, radii in nodes))
    return normalised(unfold(quadrant, shape))


def _trimmed(weights: Array) -> Array:
    """Drop the negatives, round-off and empty border of a point-symmetric kernel."""
    lit = weights > 1e-11 * weights.max()
    window = []
    for used in (lit.any(axis=1), lit.any(axis=0)):
        margin = int(used.argmax())
        window.append(slice(margin, used.size - margin))
    return normalised(np.where(lit, weights, 0.0)[tuple(window)])
