"""Stars on a nebula under seeing that changes over the frame, restored with the frame's own PSF."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acquire_deconv import psf, restore
from benchmarks.stars.frames import RADII, add_star, seeing_profile

REACH = 20  # pixels, over which the nebula's light is spread
APART = 12  # pixels; a star is judged if no other is nearer, nor the edge


@dataclass
class Sky:
    image: np.ndarray
    nebula: np.ndarray
    positions: np.ndarray
    fluxes: np.ndarray
    about: str


def seeing(rng, side: int) -> tuple[Callable, str]:
    """The FWHM (2.8 to 5), axis ratio (1 to 1.5) and angle at any place."""
    kind, angle = rng.choice(["toward the corners", "from side to side"]), rng.uniform(0, np.pi)
    middle, along = side * rng.uniform(0.4, 0.6, 2), np.array([np.sin(angle), np.cos(angle)])

    def growth(y, x):
        if kind == "from side to side":
            return y * along[0] + x * along[1]
        return (y - middle[0]) ** 2 + (x - middle[1]) ** 2

    least, most = np.quantile(growth(*np.indices((side, side))), [0, 1])

    def shape(y, x):
        share = (growth(y, x) - least) / (most - least)
        outward = np.arctan2(y - middle[0], x - middle[1])
        return 2.8 + 2.2 * share, 1 + 0.5 * share, angle if "side" in kind else outward

    return shape, kind


def direct_sum(scene: np.ndarray, profile: np.ndarray, shape: Callable) -> np.ndarray:
    """Spread each pixel by its own PSF. The scene has a margin of `REACH`, which is cut off."""
    fwhm, ratio, angle = shape(*np.indices(scene.shape) - REACH)
    cos, sin, side = np.cos(angle), np.sin(angle), len(scene) - 2 * REACH
    offsets = np.argwhere(np.ones((2 * REACH + 1,) * 2)) - REACH

    def spread(dy, dx):
        squared = (dx * cos + dy * sin) ** 2 / ratio + (dy * cos - dx * sin) ** 2 * ratio
        return profile[np.rint(np.sqrt(squared) / fwhm / RADII[1]).astype(int)]

    scene, light = scene / sum(spread(*offset) for offset in offsets), np.zeros((side, side))
    for dy, dx in offsets:
        light += (scene * spread(dy, dx))[REACH - dy :, REACH - dx :][:side, :side]
    return light


def sky(seed: int, side: int = 256, varies: bool = True) -> Sky:
    """60 to 150 stars of 10,000 to 300,000 photons, on clouds of 100 to some 1,000 a pixel."""
    rng = np.random.default_rng(seed)
    profile, (shape, kind) = seeing_profile("moffat", rng), seeing(rng, side)
    if not varies:
        shape, kind = (lambda y, x: (3.8, 1.2, 0.5)), "even"
    clouds = ndimage.gaussian_filter(rng.normal(size=(side + 2 * REACH,) * 2), 10)
    nebula = 100 + 150 * np.exp(0.7 * clouds / clouds.std())
    light, count = direct_sum(nebula, profile, shape), int(rng.integers(60, 151))
    positions, fluxes = rng.uniform(0, side, (count, 2)), 1e4 * 30 ** rng.random(count) ** 2
    for position, flux in zip(positions, fluxes, strict=True):
        add_star(light, profile, position, flux, shape(*position), 50)
    inside = (slice(REACH, -REACH),) * 2
    return Sky(rng.poisson(light), nebula[inside], positions, fluxes, f"{count} stars, {kind}")


def fluxes_and_rings(frame: Sky, result: np.ndarray) -> np.ndarray:
    """For each lone star: its flux within 3 pixels over the true one, and its darkest ring in σ."""
    left, rows, grid = result - frame.nebula, [], np.indices(result.shape).T
    for position, flux in zip(frame.positions, frame.fluxes, strict=True):
        nearest = np.sort(np.hypot(*(frame.positions - position).T))[1]
        if min(nearest, *position, *(len(result) - position)) > APART:
            apart = np.linalg.norm(grid - position, axis=-1).T
            rings = (np.abs(apart - radius) < 0.5 for radius in range(2, 10))
            darkest = min(np.mean(left[ring] / np.sqrt(frame.nebula[ring])) for ring in rings)
            rows.append((left[apart <= 3].sum() / flux, darkest))
    return np.array(rows)


def restored(image: np.ndarray, blur) -> tuple[np.ndarray, float]:
    """The result, and the processor's time for it."""
    with warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        return restore(image, blur, threads=1).image, time.process_time() - start


def peak_memory(image: np.ndarray, blur) -> int:
    tracemalloc.start()
    restored(image, blur)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def described(rows: np.ndarray) -> str:
    fluxes, rings = rows.T
    return (
        f"{np.mean(np.abs(fluxes - 1) <= 0.05):.0%} of {len(rows)} fluxes within 5% "
        f"({fluxes.min():.2f} to {fluxes.max():.2f}), {np.mean(rings < -2):.1%} of rings below "
        f"-2 σ (deepest {rings.min():.1f})"
    )


def print_summary(seeds: range) -> None:
    rows, costs = {"the field": [], "one PSF": []}, []
    for seed in seeds:
        frame, seconds = sky(seed), []
        found = psf.measure(frame.image)
        blurs = found.field or found.psf, found.psf
        # These runs also load the kernels, so they come before those that are timed.
        memory = np.divide(*(peak_memory(frame.image, blur) for blur in blurs))
        for judged, blur in zip(rows.values(), blurs, strict=True):
            result, spent = restored(frame.image, blur)
            judged.append(fluxes_and_rings(frame, result))
            seconds.append(spent)
        costs.append((np.divide(*seconds), memory))
        print(
            f"{seed}: {frame.about}: {found.field}: {described(rows['the field'][-1])}; "
            f"time {costs[-1][0]:.1f} and memory {memory:.2f} times one PSF's",
            flush=True,
        )
    even = [psf.measure(sky(seed, varies=False).image).field is None for seed in seeds]
    print(f"Under even seeing, {sum(even)} of {len(even)} frames get one PSF")
    for name, judged in rows.items():
        print(f"With {name}: {described(np.concatenate(judged))}")
    print(
        "Time and memory, median:", np.median(costs, 0).round(2), "most:", np.max(costs, 0).round(2)
    )
