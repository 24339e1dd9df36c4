"""Rings, empty sky and photometry, on stars that lie anywhere within their pixels."""

from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from acquire_deconv import restore
from benchmarks.quality.nuisances import distance, log_uniform, ramp, shadow, vignette
from benchmarks.quality.pictures import save_panels

FLUXES = 1e3, 1e4, 1e5, 1e6, 1e7
SKIES = "flat", "gradient", "vignetting", "dust"
SUBTRACTED = {"sky in": None, "sky subtracted": 0, "sky over-subtracted": 1}  # σ too much
_SHAPE, _REACH = (128, 128), 24


def _moffat(offset: np.ndarray, fwhm: float) -> np.ndarray:
    """A star of β = 3, that far from the central pixel, integrated over the pixels."""
    fine = (np.arange(-_REACH, _REACH + 1)[:, None] + [-1 / 3, 0, 1 / 3]).ravel()
    squares = (fine[:, None] - offset[0]) ** 2 + (fine - offset[1]) ** 2
    star = (1 + 4 * (2 ** (1 / 3) - 1) * squares / fwhm**2) ** -3
    return star.reshape(2 * _REACH + 1, 3, -1, 3).sum((1, 3)) / star.sum()


def _observe(ground, places, fluxes, random) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counts, the PSF, and the mean light of the stars alone."""
    fwhm, stars = random.uniform(2.5, 4), np.pad(np.zeros(ground.shape), _REACH)
    for place, flux in zip(places, fluxes, strict=True):
        corner = np.rint(place).astype(int)
        box = tuple(map(slice, corner, corner + 2 * _REACH + 1))
        stars[box] += flux * _moffat(place - corner, fwhm)
    psf, stars = _moffat(np.zeros(2), fwhm), stars[_REACH:-_REACH, _REACH:-_REACH]
    blurred = signal.fftconvolve(np.pad(ground, _REACH, "edge"), psf, "valid")
    return random.poisson(blurred + stars), psf, stars


def _three_stars(name, ground, flux, random, pictures):
    """In σ: the result less the ground, the raw noise and the stars. Then their places."""
    places = np.array([(32, 32), (40, 96), (92, 60)]) + random.uniform(-8, 8, (3, 2))
    counts, psf, stars = _observe(ground, places, [flux] * 3, random)
    images = {"raw": counts, "restored": restore(counts, psf, threads=1).image}
    images = {key: (image - ground) / np.sqrt(ground) for key, image in images.items()}
    stars = stars / np.sqrt(ground)
    if pictures:
        save_panels(pictures / f"{name}.png", "less the ground, ±3 σ", images, (-3, 3))
    return images["restored"], images["raw"] - stars, stars, places


def rings(flux: float, seed: int, pictures: Path | None) -> dict[str, float]:
    """The least mean, in σ, of the annuli from 2 to 12 pixels round any of three stars."""
    random = np.random.default_rng([seed, int(flux)])
    sky = np.full(_SHAPE, log_uniform(random, 30, 1000))
    clouds = ndimage.gaussian_filter(random.normal(size=_SHAPE), 12)
    galaxy = np.exp(-distance(_SHAPE, random.uniform(40, 88, 2)) / 20)
    nebula = sky * (1 + np.exp(0.7 * clouds / clouds.std()) + random.uniform(3, 9) * galaxy)
    row = {}
    for name, ground in {"ring on sky, σ": sky, "ring on a nebula, σ": nebula}.items():
        label = f"{seed} {name[:-3]} {flux:.0e}"
        excess, _, _, places = _three_stars(label, ground, flux, random, pictures)
        radii = [np.rint(distance(_SHAPE, place)).astype(int) for place in places]
        row[name] = min(ndimage.mean(excess, radius, range(2, 13)).min() for radius in radii)
    return row


def empty_sky(kind: str, seed: int, pictures: Path | None) -> dict[str, float]:
    """In σ, where the stars add under 0.1 σ. The mean is taken from that of the raw noise."""
    random = np.random.default_rng([seed, SKIES.index(kind)])
    shares = {
        "flat": np.ones(_SHAPE),
        "gradient": 1 + random.uniform(0.05, 0.4) * ramp(_SHAPE, random),
        "vignetting": vignette(_SHAPE, random),
        "dust": shadow(_SHAPE, random),
    }
    sky, flux = log_uniform(random, 30, 1000) * shares[kind], log_uniform(random, 1e4, 1e7)
    excess, noise, stars, _ = _three_stars(f"{seed} {kind} sky", sky, flux, random, pictures)
    empty = ndimage.distance_transform_edt(stars < 0.1) > 3
    return {
        "noise, σ": excess[empty].std(),
        "peak, σ": excess[empty].max(),
        "mean, σ": (excess - noise)[empty].mean(),
    }


def photometry(kind: str, seed: int, pictures: Path | None) -> dict[str, float]:
    """The mean error in percent of the flux within 6 pixels, over the result's own sky."""
    random = np.random.default_rng(seed)
    places = 16 + 26 * np.indices((10, 10)).reshape(2, -1).T + random.uniform(-2, 2, (100, 2))
    fluxes = random.permutation(np.repeat(FLUXES[:3], [76, 16, 8]))  # the faint ones scatter most
    sky = log_uniform(random, 20, 400)
    counts, psf, _ = _observe(np.full((266, 266), sky), places, fluxes, random)
    if (excess := SUBTRACTED[kind]) is not None:
        counts = (counts - sky - excess * np.sqrt(sky)).astype(np.float32)
    image = restore(counts, psf, threads=1).image
    centres, between = tuple(np.rint(places).astype(int).T), np.ones(image.shape, bool)
    between[centres] = False
    level = image[ndimage.distance_transform_edt(between) > 10].mean()
    found = signal.fftconvolve(image - level, distance((13, 13), (6, 6)) <= 6, "same")[centres]
    if pictures:
        limits = level - 3 * np.sqrt(sky), level + 3 * np.sqrt(sky)
        panels = {"raw": counts, "restored": image}
        save_panels(pictures / f"{seed} {kind}.png", f"sky of {sky:.0f}", panels, limits)
    return {f"{f:.0f} photons": 100 * (found[fluxes == f].mean() / f - 1) for f in FLUXES[:3]}
