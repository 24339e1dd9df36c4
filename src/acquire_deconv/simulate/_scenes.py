"""Generated scenes whose truth is known exactly."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from acquire_deconv._errors import InputError

Array = NDArray[np.float64]

MIN_SIZE, MAX_SIZE = 16, 8192

# Toft's modified Shepp-Logan table: intensity, semi-axes, centre x and y, angle in degrees.
ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def phantom(size: int = 256) -> Array:
    """Make the modified Shepp-Logan head phantom, as MATLAB's ``phantom`` does.

    Parameters
    ----------
    size : int
        Pixels along each side.

    Returns
    -------
    ndarray
        With values from 0 to 1.
    """
    x = np.linspace(-1, 1, _checked(size))
    y = -x[:, None]
    image = np.zeros((size, size))
    for intensity, a, b, x0, y0, degrees in ELLIPSES:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        along, across = (x - x0) * cos + (y - y0) * sin, (y - y0) * cos - (x - x0) * sin
        image[(along / a) ** 2 + (across / b) ** 2 <= 1] += intensity
    return np.maximum(image, 0)


def specimen(size: int = 256, *, seed: int = 0) -> Array:
    """Make a fluorescent cell, with a nucleus, filaments and vesicles.

    Parameters
    ----------
    size : int
        Pixels along each side. The cell grows with it; filaments and vesicles keep their width.
    seed : int
        Each seed gives another cell.

    Returns
    -------
    ndarray
        Positive, with maximum 1.
    """
    if seed < 0:
        raise InputError(f"seed must not be negative, not {seed}")
    random = np.random.default_rng(seed)
    line = np.arange(_checked(size)) - size / 2
    position = line + 1j * line[:, None]  # x + iy, in pixels from the middle
    cell = _blob(position, 0.47 * size, 0.09, random)
    nucleus_centre = 0.08 * size * np.exp(2j * np.pi * random.random())
    nucleus = _blob(position - nucleus_centre, 0.14 * size, 0.04, random)

    chromatin = ndimage.gaussian_filter(random.standard_normal((size, size)), 2.5)
    interior = 0.28 * np.exp(0.25 * chromatin / chromatin.std())
    for angle in 2 * np.pi * (random.random() + np.arange(3) / 3):
        nucleolus = nucleus_centre + random.uniform(0.04, 0.08) * size * np.exp(1j * angle)
        interior += 0.3 * _blob(position - nucleolus, 0.018 * size, 0.08, random)

    cytoplasm = 0.05 + _filaments(size, nucleus_centre, random) + _vesicles(size, random)
    image = 0.01 + cell * (1 - nucleus) * cytoplasm + nucleus * interior
    return np.asarray(image / image.max())


def _checked(size: int) -> int:
    if not isinstance(size, int | np.integer) or not MIN_SIZE <= size <= MAX_SIZE:
        raise InputError(f"size must be a whole number from {MIN_SIZE} to {MAX_SIZE}, not {size!r}")
    return size


def _blob(
    position: NDArray[np.complexfloating],
    radius: float,
    roughness: float,
    random: np.random.Generator,
) -> Array:
    """Return 1 inside an irregular round outline and 0 outside, with an edge a pixel wide."""
    angle = np.angle(position)
    wobble = sum(np.cos(k * angle + 2 * np.pi * random.random()) * 2 / k for k in range(2, 6))
    return np.asarray(np.clip(radius * (1 + roughness * wobble) - np.abs(position) + 0.5, 0, 1))


def _filaments(size: int, origin: complex, random: np.random.Generator) -> Array:
    """Draw curves that leave the nucleus and bend at random, like microtubules."""
    step, count = 0.25, size // 6
    steps = int(0.55 * size / step)
    bearing = 2 * np.pi * (np.arange(count) + random.random(count)) / count
    curvature = ndimage.gaussian_filter1d(random.standard_normal((count, steps)), 50, axis=1)
    heading = (bearing + random.normal(0, 0.5, count))[:, None] + 0.04 * curvature.cumsum(axis=1)
    start = origin + 0.12 * size * np.exp(1j * bearing) + size / 2 * (1 + 1j)
    path = (start[:, None] + step * np.exp(1j * heading).cumsum(axis=1)).ravel()
    brightness = np.repeat(random.uniform(0.5, 1.0, count), steps) * step
    fine, *_ = np.histogram2d(path.imag, path.real, 2 * size, [(0, size)] * 2, weights=brightness)
    return np.asarray(ndimage.gaussian_filter(fine, 1.7).reshape(size, 2, size, 2).sum(axis=(1, 3)))


def _vesicles(size: int, random: np.random.Generator) -> Array:
    """Scatter small filled spots and larger hollow rings."""
    reach = 8
    canvas = np.zeros((size + 2 * reach,) * 2)
    line = np.arange(-reach, reach + 1)
    for row, column in random.integers(size, size=(size**2 // 800, 2)):
        distance = np.hypot(line[:, None] - random.random(), line - random.random())
        if random.random() < 0.25:
            shape = 0.8 * np.exp(-0.5 * ((distance - random.uniform(3, 4.5)) / 0.8) ** 2)
        else:
            shape = np.clip(random.uniform(1.8, 3.0) - distance, 0, 1)
        patch = canvas[row : row + line.size, column : column + line.size]
        np.maximum(patch, random.uniform(0.5, 0.9) * shape, out=patch)
    return canvas[reach:-reach, reach:-reach]
