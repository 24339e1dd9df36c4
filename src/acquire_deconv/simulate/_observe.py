"""Blur and photon noise. SciPy does the blur, so a simulation shares no code with the solvers."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acquire_deconv._errors import InputError

Array = NDArray[np.float64]

MAX_COUNT = 1e15  # whole numbers stay exact in float64


@dataclass(frozen=True, eq=False)
class Observation:
    """A simulated image and what a perfect restoration of it would be.

    Attributes
    ----------
    image : ndarray
        Photon counts, background included.
    truth : ndarray
        The sharp scene in the same frame and units, without the background.
    scale : float
        Photons for each unit of the scene as it was given.
    """

    image: Array
    truth: Array
    scale: float


def observe(
    scene: ArrayLike,
    psf: ArrayLike,
    *,
    snr: float | None = None,
    photons: float | None = None,
    background: float = 0.0,
    boundary: Literal["open", "periodic", "reflect"] = "periodic",
    seed: int = 0,
) -> Observation:
    """Blur a scene, add a background and count photons.

    Parameters
    ----------
    scene : array_like
        Nonnegative. With neither ``snr`` nor ``photons``, its values are photons.
    psf : array_like
        With as many dimensions as the scene, centred at index ``shape // 2``.
    snr : float, optional
        ``10 log10(N / sqrt(N + B))`` in dB, for N photons from the scene and B from the
        background in the whole image. Without a background, 35 dB is 10⁷ photons.
    photons : float, optional
        N itself, in place of ``snr``.
    background : float
        Photons in each pixel.
    boundary : {"periodic", "open", "reflect"}
        What lies past the edge. ``"open"`` cuts the frame out of the scene, as a camera does,
        so the image is smaller than the scene by ``psf.shape - 1``.
    seed : int
        The same seed gives the same noise.

    Returns
    -------
    Observation

    Examples
    --------
    >>> seen = observe(np.ones((40, 40)), np.ones((9, 9)), photons=1e5, boundary="open")
    >>> seen.image.shape, round(seen.truth.sum())
    ((32, 32), 100000)
    """
    sharp, kernel = _light("scene", scene), _light("psf", psf)
    if kernel.ndim != sharp.ndim:
        raise InputError(f"psf has {kernel.ndim} dimensions but scene has {sharp.ndim}")
    if not 0 <= background < math.inf:
        raise InputError(f"background must be zero or a positive number, not {background!r}")
    if seed < 0:
        raise InputError(f"seed must not be negative, not {seed}")
    blurred, sharp = _blur(sharp, kernel / kernel.sum(), boundary)
    total = _total_photons(snr, photons, background * blurred.size)
    scale = 1.0 if total is None else total / float(blurred.sum())
    if scale * blurred.max() + background > MAX_COUNT:
        raise InputError(f"more than {MAX_COUNT:g} photons in a pixel cannot be simulated")
    counts = np.random.default_rng(seed).poisson(scale * blurred + background)
    return Observation(counts.astype(np.float64), scale * sharp, scale)


def _light(name: str, values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim == 0 or not np.isfinite(array).all() or not array.sum() > 0:
        raise InputError(f"{name} must be an array of finite values with a positive sum")
    if array.min() < -1e-6 * array.max():  # anything smaller is round-off
        raise InputError(f"{name} has negative values, down to {array.min():g}; light cannot")
    return np.maximum(array, 0)


def _blur(scene: Array, psf: Array, boundary: str) -> tuple[Array, Array]:
    """Return the blurred frame and the part of the scene that it shows."""
    from scipy.signal import fftconvolve

    margins = [((size - 1) // 2, size // 2) for size in psf.shape]
    if boundary == "periodic":
        scene = np.pad(scene, margins, mode="wrap")
    elif boundary == "reflect":
        scene = np.pad(scene, margins, mode="symmetric")
    elif boundary != "open":
        raise InputError(f"boundary must be 'open', 'periodic' or 'reflect', not {boundary!r}")
    if any(np.less(scene.shape, psf.shape)):
        raise InputError(
            f"an open boundary needs a scene {scene.shape} as large as the PSF {psf.shape}"
        )
    frame = tuple(
        slice(before, size - after)
        for size, (before, after) in zip(scene.shape, margins, strict=True)
    )
    blurred = np.maximum(fftconvolve(scene, psf, mode="valid"), 0)
    if blurred.max() <= 1e-12 * scene.max():
        raise InputError("no light of the scene reaches the frame")
    return blurred, scene[frame]


def _total_photons(snr: float | None, photons: float | None, background: float) -> float | None:
    if snr is None:
        if photons is not None and not 0 < photons < math.inf:
            raise InputError(f"photons must be a positive number, not {photons!r}")
        return photons
    if photons is not None:
        raise InputError("give snr or photons, not both")
    if not -100 <= snr <= 100:
        raise InputError(f"snr must be in dB, from -100 to 100, not {snr!r}")
    squared = math.pow(10, snr / 5)
    return (squared + math.sqrt(squared**2 + 4 * squared * background)) / 2
