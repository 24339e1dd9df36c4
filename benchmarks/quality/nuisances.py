"""What spoils ordinary frames, laid on a scene at a random strength and place."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal, stats

from benchmarks.quality.measures import GAIN, OFFSET, READ_NOISE
from benchmarks.quality.scenes import Scene

_SHAPES = {2: (128, 128), 3: (20, 48, 48)}


class Frame:
    """Part of a scene, at a light level, a sky and a detector that the seed picks.

    Frames of one seed share their random numbers, so that they differ by their nuisances alone.
    ``mean``, ``truth`` and ``false_counts`` are in photons; ``near`` marks a nuisance's own pixels.
    """

    def __init__(self, scene: Scene, seed: int, nuisances: Sequence[str] = ()):
        random, self.psf = np.random.default_rng(seed), scene.psf
        shape = _SHAPES[scene.light.ndim]
        outer = np.add(shape, scene.psf.shape) - 1
        corner = random.integers(0, scene.light.shape - outer + 1)
        part = replace(scene, light=scene.light[tuple(map(slice, corner, corner + outer))])
        self.photons, self.is_camera = log_uniform(random, 2, 500), random.random() < 0.5
        blurred = np.maximum(signal.fftconvolve(part.light, self.psf, "valid"), 0)
        sky = min(scene.sky + random.uniform(0, 0.5), 0.9) * self.photons
        scale = (self.photons - sky) / blurred.mean()
        self.mean, self.truth = scale * blurred + sky, scale * part.light[part.frame] + sky
        self.offset, self.gain = (OFFSET, GAIN) if self.is_camera else (0, 1)
        self.false_counts, self.flat, self.ceiling = np.zeros(shape), np.ones(shape[-2:]), np.inf
        self.near, self.blank = np.zeros(shape, bool), np.zeros(shape, bool)
        self.blank_value = 0.0
        for index, (name, lay) in enumerate(NUISANCES.items()):
            if name in nuisances:
                lay(self, np.random.default_rng([seed, index]))
        counts = stats.poisson.ppf(random.uniform(1e-9, 1, shape), self.mean * self.flat)
        counts += self.false_counts + self.is_camera * random.normal(0, READ_NOISE, shape)
        self.saturated = (counts >= self.ceiling) & ~self.blank
        stored = self.offset + np.rint(self.gain * np.minimum(counts, self.ceiling)) / self.flat
        self.stored = np.where(self.blank, self.blank_value, stored).astype(np.float32)

    @staticmethod
    def fits(scene: Scene) -> bool:
        return all(np.greater_equal(scene.light[scene.frame].shape, _SHAPES[scene.light.ndim]))

    def in_photons(self, image: np.ndarray) -> np.ndarray:
        return (image - self.offset) / self.gain

    def away(self) -> np.ndarray:
        """More than one FWHM from every nuisance that has a place."""
        near = self.near | self.blank | self.saturated | (self.false_counts > 0)
        core = np.nonzero(self.psf >= self.psf.max() / 2)
        fwhm = np.ptp(core, axis=1) + 1
        return ndimage.distance_transform_edt(~near, 1 / fwhm) > 1 if near.any() else ~near

    def add_light(self, light: np.ndarray) -> None:
        """Its place is wherever it adds a tenth to the photons, and so to the noise's variance."""
        blurred = np.maximum(signal.fftconvolve(light, self.psf, "same"), 0)
        self.near |= blurred > 0.1 * self.mean
        self.mean, self.truth = self.mean + blurred, self.truth + light

    def dim(self, share: np.ndarray) -> None:
        self.mean, self.truth = self.mean * share, self.truth * share


def log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def ramp(shape, random):
    """From -1/2 to 1/2 across the last two axes, in a random direction."""
    (rows, columns), angle = np.indices(shape[-2:]), random.uniform(0, 2 * np.pi)
    slope = rows * np.sin(angle) + columns * np.cos(angle)
    return (slope - slope.mean()) / np.ptp(slope)


def distance(shape, place):
    return np.sqrt(sum((i - p) ** 2 for i, p in zip(np.indices(shape), place, strict=True)))


def vignette(shape, random):
    radius = distance(shape[-2:], random.uniform(0.4, 0.6, 2) * shape[-2:])
    return 1 - random.uniform(0.1, 0.4) * (radius / radius.max()) ** 2


def shadow(shape, random):
    radius = distance(shape[-2:], random.uniform(0.1, 0.9, 2) * shape[-2:])
    disc = ndimage.gaussian_filter(1.0 * (radius < random.uniform(6, 14)), 1.5)
    return 1 - random.uniform(0.05, 0.2) * disc


def _points(frame, random, fluxes):
    """Each is shared among the pixels round its place, which is not a pixel's centre."""
    shape, light = np.array(frame.mean.shape), np.zeros(frame.mean.shape)
    for flux in fluxes:
        place = random.uniform(0.1, 0.9, len(shape)) * shape
        pairs = zip(np.indices(shape), place, strict=True)
        light += flux * np.prod([np.maximum(1 - abs(i - p), 0) for i, p in pairs], axis=0)
    frame.add_light(light)


def _bright_star(frame, random):
    _points(frame, random, [log_uniform(random, 1e4, 1e7)])


def _stars(frame, random):
    _points(frame, random, log_uniform(random, 1e3, 1e5, random.integers(3, 7)))


def _gradient(frame, random):
    sky = random.uniform(0.1, 0.6) * frame.mean.min() * ramp(frame.mean.shape, random)
    frame.mean, frame.truth = frame.mean + sky, frame.truth + sky


def _vignetting(frame, random):
    frame.dim(vignette(frame.mean.shape, random))


def _dust(frame, random):
    frame.dim(shadow(frame.mean.shape, random))


def _flicker(frame, random):
    lamp = 1 + random.uniform(0.02, 0.08) * random.normal(size=len(frame.mean))
    frame.mean = frame.mean * (lamp / lamp.mean())[:, None, None]


def _saturation(frame, random):
    """A bright disc or ball, of up to a twentieth of the frame, and a ceiling that cuts it."""
    shape = frame.mean.shape
    radius = distance(shape, random.uniform(0.2, 0.8, len(shape)) * shape)
    frame.ceiling = min(frame.ceiling, np.ceil(random.uniform(1.5, 4) * (frame.mean.max() + 20)))
    inside = radius < random.uniform(4, 16 if len(shape) == 2 else 7)
    frame.add_light(log_uniform(random, 2, 10) * frame.ceiling * inside)


def _flat_fielded_saturation(frame, random):
    _saturation(frame, random)
    frame.flat = 1 + random.uniform(0.005, 0.03) * random.normal(size=frame.flat.shape)


def _sharp_block(frame, random):
    """Light that the PSF did not blur."""
    corner = random.integers(4, np.subtract(frame.mean.shape, 8))
    block = tuple(map(slice, corner, corner + random.integers(3, 6)))
    frame.false_counts[block] += log_uniform(random, 20, 200) * np.sqrt(frame.photons)


def _rays(frame, random):
    shape = frame.mean.shape
    for _ in range(random.integers(2, 9)):
        angle, start = random.uniform(0, np.pi), random.uniform(0, shape)
        steps = np.arange(0, random.uniform(1, 12), 0.5)[:, None]
        heading = [0, np.sin(angle), np.cos(angle)][-len(shape) :]
        track = tuple(np.clip(start + steps * heading, 0, np.subtract(shape, 1)).astype(int).T)
        strength = log_uniform(random, 20, 300) * np.sqrt(frame.mean[track] + 2)
        frame.false_counts[track] += strength * random.uniform(0.5, 1.5, len(steps))


def _hot_pixels(frame, random):
    """Every other one has a hot neighbour. In a stack they persist, and may be mild."""
    for index in range(random.integers(4, 13)):
        y, x = random.integers(0, np.subtract(frame.mean.shape[-2:], 1))
        pixels = np.s_[..., y, x : x + 1 + index % 2]
        strength = log_uniform(random, 15 if frame.mean.ndim == 2 else 4, 300)
        frame.false_counts[pixels] += strength * np.sqrt(frame.mean[pixels].mean() + 2)


def _border(frame, random):
    """Of zeros, or of a constant such as the offset or the median."""
    for axis in (-2, -1):
        width = random.integers(1, frame.mean.shape[axis] // 8)
        np.moveaxis(frame.blank, axis, 0)[:: random.choice([-1, 1])][:width] = True
    median = np.rint(frame.offset + frame.gain * np.median(frame.mean))
    frame.blank_value = random.choice([0, 0, frame.offset, median])


def _column(frame, random):
    frame.blank[..., random.choice([0, random.integers(frame.mean.shape[-1])])] = True


def _wedges(frame, random):
    """Of a deskewed stack, or of a turned frame."""
    shape = frame.mean.shape
    first, *_, last = np.indices(shape)
    if len(shape) == 3:
        shear = random.uniform(0.3, 1)
        frame.blank |= (last < shear * first) | (last > shape[2] - shear * (shape[0] - first))
    else:
        frame.blank |= ndimage.rotate(np.ones(shape), random.uniform(2, 20), reshape=False) < 0.5


def _blank_planes(frame, random):
    count, planes = random.integers(1, 5), len(frame.mean)
    start = random.choice([0, planes - count, random.integers(planes - count)])
    frame.blank[start : start + count] = True


def _oversubtraction(frame, random):
    sky = np.quantile(frame.mean, 0.05)
    frame.offset = -frame.gain * (sky + random.uniform(0.5, 2) * np.sqrt(sky))


# In the order in which they befall the light.
NUISANCES = {
    "bright-star": _bright_star,
    "stars": _stars,
    "gradient": _gradient,
    "vignetting": _vignetting,
    "dust": _dust,
    "saturation": _saturation,
    "flat-fielded-saturation": _flat_fielded_saturation,
    "flicker": _flicker,
    "sharp-block": _sharp_block,
    "rays": _rays,
    "hot-pixels": _hot_pixels,
    "oversubtraction": _oversubtraction,
    "border": _border,
    "column": _column,
    "wedges": _wedges,
    "blank-planes": _blank_planes,
}
OF_STACKS = "flicker", "blank-planes"
