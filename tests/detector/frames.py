"""Small frames, blurred by SciPy."""

import numpy as np
from scipy import ndimage, signal

from acquire_deconv import psf

BLUR, CIGAR = psf.gaussian(1.5), psf.gaussian((1.8, 1.3, 1.3), shape=(11, 9, 9))


def blurred(scene, blur):
    padded = np.pad(scene, [(n // 2, n // 2) for n in blur.shape], "edge")
    return np.maximum(signal.fftconvolve(padded, blur, "valid"), 0)


def clouds(shape, photons, seed=0):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 3)
    return photons * np.exp(0.4 * smooth / smooth.std())


def radius(shape, centre):
    return np.sqrt(sum((i - c) ** 2 for i, c in zip(np.indices(shape), centre, strict=True)))


def points(shape, count, flux, seed=0):
    scene, random = np.zeros(shape), np.random.default_rng(seed)
    scene[tuple(random.integers(0, shape, (count, len(shape))).T)] = flux
    return scene


def camera(mean, seed=0):
    """An offset of 100, 2 units a photon, and a read noise of 1.5 photons."""
    random = np.random.default_rng(seed)
    return np.rint(100 + 2 * (random.poisson(mean) + random.normal(0, 1.5, mean.shape)))
