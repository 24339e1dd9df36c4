"""Scenes with known truth, each with the PSF it is seen through."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage, signal
from skimage.transform import downscale_local_mean

from acquire_deconv import io, psf, simulate


@dataclass(frozen=True)
class Scene:
    """``light`` reaches past the frame by half the PSF. ``sky`` is a share of the mean level."""

    name: str
    light: np.ndarray
    psf: np.ndarray
    sky: float = 0.05
    spacing: tuple[float, ...] | None = None

    @property
    def frame(self) -> tuple[slice, ...]:
        pairs = zip(self.light.shape, self.psf.shape, strict=True)
        return tuple(slice(size // 2, length - size // 2) for length, size in pairs)

    def observe(self, photons: float, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Counts with the given mean, the truth in the frame without the sky, and the sky."""
        blurred = np.maximum(signal.fftconvolve(self.light, self.psf, "valid"), 0)
        scale, sky = photons * (1 - self.sky) / blurred.mean(), photons * self.sky
        counts = np.random.default_rng(seed).poisson(scale * blurred + sky)
        return counts, scale * self.light[self.frame], sky


def generated(seed: int) -> Iterator[Scene]:
    """The scenes that need no files."""
    random = np.random.default_rng(seed)
    yield Scene("specimen", simulate.specimen(300, seed=seed)[30:270, 30:270], psf.gaussian(2))
    yield Scene("phantom", simulate.phantom(280)[30:250, 20:260], psf.gaussian(2), sky=0.01)
    yield Scene("flat shapes", _flat_shapes((220, 220), random), psf.disk(3))
    yield Scene("filaments", _filaments((220, 220), 30, random), psf.airy(4, shape=(31, 31)))
    moffat = psf.moffat(3.5, shape=(25, 25))
    yield Scene("stars", _stars((220, 220), 250, random), moffat, sky=0.3)
    clouds = ndimage.gaussian_filter(random.normal(size=(220, 220)), 9)
    nebula, stars = np.exp(clouds / clouds.std()), _stars((220, 220), 120, random)
    stars = ndimage.gaussian_filter(stars, 0.6)
    yield Scene("stars on a nebula", nebula / nebula.mean() + 0.3 * stars / stars.mean(), moffat)
    cigar = psf.gaussian((2.2, 1.4, 1.4), shape=(13, 9, 9))
    yield Scene("filaments, 3-D", _filaments((40, 72, 72), 25, random), cigar)


def published(folder: Path) -> Iterator[Scene]:
    """Scenes from real images, binned or smoothed and freed of their offset."""

    def load(name: str, bins: int | tuple[int, ...], pick: object = ..., blur: float = 0):
        image = np.asarray(io.read(folder / name).data, float)[pick]
        image = downscale_local_mean(ndimage.gaussian_filter(image, blur), bins)
        image = image[tuple(slice(-1) for _ in image.shape)]
        return np.maximum(image - np.quantile(image, 0.02), 0)

    airy, moffat = psf.airy(4, shape=(25, 25)), psf.moffat(3.5, shape=(25, 25))
    yield Scene("photograph", load("camera.png", 2), psf.motion(9, 30), sky=0)
    yield Scene("microtubules", load("microtubules.tif", 1, blur=0.6), psf.gaussian(1.6))
    yield Scene("actin", load("cell_dna_mts_actin.tif", 2, 2), airy)
    yield Scene("nuclei", load("nuclei.tif", 2), psf.gaussian(2))
    yield Scene("intestine", load("celegans_airyscan.tif", 2), psf.gaussian(1.5))
    yield Scene("galaxy", load("m51_galaxy.tif", 2), moffat, sky=0.2)
    deep_field = load("hubble_deep_field.jpg", 2, np.s_[:460, :460, 1])
    yield Scene("deep field", deep_field, psf.gaussian(1.8), sky=0.2)
    cigar = psf.gaussian((1.8, 1.4, 1.4), shape=(11, 9, 9))
    chromosomes = load("3d_chromosomes.tif", (1, 2, 2))
    yield Scene("chromosomes, 3-D", chromosomes, cigar, spacing=(0.15, 0.068, 0.068))
    yield Scene("Golgi, 3-D", load("3d_golgi.tif", (1, 2, 2), blur=0.4), cigar)


def _flat_shapes(shape, random):
    rows, columns = np.indices(shape)
    image = np.full(shape, 0.1)
    for index in range(24):
        y, x = rows - random.uniform(0, shape[0]), columns - random.uniform(0, shape[1])
        turned = (x + 1j * y) * np.exp(1j * random.uniform(0, np.pi))
        a, b = np.abs([turned.real, turned.imag]) / random.uniform(5, 30, (2, 1, 1))
        image[(np.hypot(a, b) if index % 2 else np.maximum(a, b)) < 1] = random.uniform(0.2, 1)
    return image


def _filaments(shape, count, random):
    image, steps = np.zeros(shape), 6 * max(shape)
    for _ in range(count):
        turns = random.normal(0, 0.012, (steps, len(shape)))
        heading = random.normal(size=len(shape)) + turns.cumsum(0)
        path = (0.25 * heading / np.linalg.norm(heading, axis=1, keepdims=True)).cumsum(0)
        path += random.uniform(0, shape) - path[steps // 2]
        image += random.uniform(0.3, 1) * np.histogramdd(path, [range(n + 1) for n in shape])[0]
    return ndimage.gaussian_filter(image, 0.7)


def _stars(shape, count, random):
    image = np.zeros(shape)
    np.add.at(
        image, tuple(random.integers(0, shape, (count, 2)).T), 10 ** random.uniform(0, 2, count)
    )
    return image
