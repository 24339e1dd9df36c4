"""The problems that are timed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from acquire_deconv import Result, io, psf, restore, simulate
from benchmarks.study import problems as paper

Shape = tuple[int, ...]
ACCURACY = 0.01
_TIGHT = 1e-3  # how far the reference may still move over the second half of its run


@dataclass(frozen=True)
class Case:
    """KL + weight * TV, with the data scaled to a maximum of 1."""

    name: str
    data: np.ndarray
    psf: np.ndarray
    boundary: str
    weight: float
    background: float
    smoothing: float = paper.SMOOTHING
    flat_start: bool = False  # for the peers; by default they start from the data

    def exact(self, weight: float | None = None) -> "Case":
        return replace(self, smoothing=0.0, weight=weight or self.weight)

    def restore(self, dtype: type = np.float32, **keywords: object) -> Result:
        names = ("boundary", "weight", "background", "smoothing")
        stated = {name: getattr(self, name) for name in names}
        return restore(self.data, self.psf, dtype=dtype, **stated, **keywords)

    @cached_property
    def minimiser(self) -> np.ndarray:
        """In float64, run until doubling the iterations moves the image by under 0.1%."""
        kept = {}

        def is_settled(now) -> bool:
            if now.iteration & (now.iteration - 1) or now.iteration < 32:
                return False
            kept[now.iteration] = image = now.image
            earlier = kept.get(now.iteration // 2)
            return earlier is not None and simulate.relative_error(earlier, image) < _TIGHT

        return self.restore(np.float64, tol=0, max_iter=4096, callback=is_settled).image

    def distance(self, image: np.ndarray) -> float:
        return simulate.relative_error(image, self.minimiser)


def paper_cases(folder: Path | None) -> Iterator[tuple[Case, float]]:
    """The paper's problems whose image is at hand, each with its weight for exact TV."""
    scenes = paper.load_scenes(folder)
    for setup in paper.SETUPS:
        if setup.image in scenes:
            data = paper.make_instance(setup, scenes[setup.image], folder, seed=0).data
            stated = setup.psf(), "periodic", setup.smoothed_weight, paper.BACKGROUND
            flat = setup.blur != "gaussian"
            yield Case(setup.name, data / data.max(), *stated, flat_start=flat), setup.exact_weight


def open_cases(measured_psf: Path | None) -> Iterator[Case]:
    """Open edges, in 2-D and 3-D. Without a file, the confocal PSF is a lopsided model."""
    lopsided = lopsided_psf((9, 15, 15))
    confocal = lopsided if measured_psf is None else _core(io.read(measured_psf).data, (9, 15, 15))
    kind = "lopsided" if measured_psf is None else "measured"
    plane = confocal[4] / confocal[4].sum()
    for name, shape, blur, floor in (
        ("2-D, bright, Gaussian", (256, 256), psf.gaussian(1.5, shape=(13, 13)), 0.5),
        (f"2-D, black, {kind}", (256, 256), plane, 0.0),
        ("3-D, black, Gaussian", (24, 64, 64), psf.gaussian((1.5, 1, 1), shape=(9, 7, 7)), 0.0),
        (f"3-D, bright, {kind}", (24, 64, 64), confocal, 0.5),
    ):
        counts, _ = observed(shape, blur, photons=100, floor=floor)
        peak = float(counts.max())
        yield Case(name, counts / np.float64(peak), blur, "open", 0.02, 0.01 / peak)


def lopsided_psf(shape: tuple[int, ...]) -> np.ndarray:
    """A tilted core in a wide halo: neither separable nor symmetric."""
    axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij", sparse=True)
    radius = np.sqrt(sum(a**2 for a in axes) + axes[-1] * axes[-2] + 0.1 * axes[0] ** 3)
    values = (1 + (radius / 0.25) ** 2) ** -2.5
    return values / values.sum()


def observed(
    shape: tuple[int, ...], blur: np.ndarray, photons: float, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Counts and truth of flat cells, fibres and specks, cut from a larger scene.

    The scene has the same statistics at any size. ``floor`` is a share of its mean.
    """
    random = np.random.default_rng(0)
    whole = [n + k - 1 for n, k in zip(shape, blur.shape, strict=True)]

    def field(width: float) -> np.ndarray:
        noise = ndimage.uniform_filter(random.standard_normal(whole, np.float32), round(2 * width))
        noise = ndimage.gaussian_filter(noise, width, truncate=3)
        return noise / noise.std()

    cells, fibres = field(6), field(4)
    specks = ndimage.gaussian_filter((random.random(whole, np.float32) < 5e-4) * np.float32(1), 1)
    scene = (cells > 0.7) * (1 + 2 * np.exp(-((fibres / 0.25) ** 2))) + 3 * specks / specks.max()
    scene = photons * (floor + (1 - floor) * scene / scene.mean())
    counts = random.poisson(np.maximum(signal.oaconvolve(scene, blur.astype("f4"), "valid"), 0))
    frame = tuple(slice(k // 2, k // 2 + n) for n, k in zip(shape, blur.shape, strict=True))
    return counts.astype(np.float32), scene[frame]


PSFS = {2: lopsided_psf((25, 25)), 3: lopsided_psf((15, 25, 25))}


@cache
def scene(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    return observed(shape, PSFS[len(shape)], photons=100, floor=0.1)


def name_of(shape: Shape) -> str:
    return " × ".join(map(str, shape))


def _core(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    peak = np.unravel_index(values.argmax(), values.shape)
    padded = np.pad(np.maximum(values, 0).astype(float), [(n // 2, n // 2) for n in shape])
    core = padded[tuple(slice(p, p + n) for p, n in zip(peak, shape, strict=True))]
    return core / core.sum()
