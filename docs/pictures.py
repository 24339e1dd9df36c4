"""Draw the pictures that open the microscopy and astronomy pages: python docs/pictures.py

Each shows a simulated frame, the default call's result, and the truth. The scenes go on past the
frame, and the detectors add an offset, a gain and read noise of which the call is told nothing.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage
from scipy.signal import fftconvolve

from acquire_deconv import psf, restore

PAPER, INK = "#1b1b22", "#f0f0f0"
OFFSET, GAIN, READ_NOISE = 100, 2.0, 1.5
VOXEL = 0.2, 0.1, 0.1  # µm


def cell(shape, random):
    """A nuclear envelope, fibres around it, and vesicles."""
    middle, radii = np.divide(shape, 2), np.array([11, 30, 38])
    places = np.moveaxis(np.indices(shape), 0, -1)
    radius = np.linalg.norm((places - middle - (0, 0, -24)) / radii, axis=-1)
    scene = 0.25 * np.exp(-(((radius - 1) / 0.035) ** 2))
    along = np.linspace(-1, 1, 4000)[:, None]
    for _ in range(30):
        start, bend = random.normal(0, (2.5, 45, 45)), random.normal(0, (1, 50, 50))
        angle = random.uniform(0, np.pi)
        path = middle + start + 150 * along * (0, np.sin(angle), np.cos(angle)) + bend * along**2
        weights = np.full(len(path), 0.25)
        edges = [np.arange(n + 1) - 0.5 for n in shape]
        scene += np.histogramdd(path, edges, weights=weights)[0] * (radius > 1)
    vesicles = np.clip(random.normal(middle, (3, 50, 50), (150, 3)), 0, np.subtract(shape, 1))
    scene[tuple(vesicles.astype(int).T)] += 25
    return ndimage.gaussian_filter(scene, (0.5, 0.9, 0.9))


def galaxy(shape, random):
    """A spiral with knots along its arms, behind a field of stars."""
    y, x = np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2
    across, along = (0.8 * y + 0.6 * x) / 0.7, 0.8 * x - 0.6 * y
    radius, angle = np.hypot(across, along), np.arctan2(across, along)
    arms = np.cos(angle - 2.6 * np.log(radius + 4)) ** 8 * (1 - np.exp(-((radius / 14) ** 2)))
    disc = 900 * np.exp(-radius / 26)
    knots = (random.random(shape) < 0.04 * arms) * random.exponential(12, shape)
    scene = disc * (0.25 + arms + ndimage.gaussian_filter(knots, 1)) + 2500 * np.exp(-radius / 3.5)
    stars = np.zeros(shape)
    stars[tuple(random.integers(0, shape, (70, 2)).T)] = 2000 * random.uniform(0.02, 1, 70) ** -1
    return scene + ndimage.gaussian_filter(stars, 0.6)


def photographed(scene, blur, frame, sky, random):
    """The stored values of a frame in the middle of the scene, and the truth in the same units."""
    box = tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(scene.shape, frame, strict=True))
    light = np.maximum(fftconvolve(scene, blur, "same")[box], 0) + sky
    electrons = random.poisson(light) + random.normal(0, READ_NOISE, frame)
    return np.rint(OFFSET + GAIN * electrons).astype("u2"), OFFSET + GAIN * (scene[box] + sky)


def draw(name, panels):
    """Side by side. The panels hold shares of the colour scale."""
    height, width = next(iter(panels.values())).shape
    zoom, gap, heading = 384 // width, 10, 40
    size = len(panels) * (zoom * width + gap) + gap, zoom * height + heading + gap
    figure = Figure(figsize=np.divide(size, 100), dpi=100, facecolor=PAPER)
    for place, (title, shares) in enumerate(panels.items()):
        box = gap + place * (zoom * width + gap), gap, zoom * width, zoom * height
        axes = figure.add_axes(tuple(np.divide(box, size * 2)))
        axes.imshow(shares, cmap="magma", vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(title, color=INK, fontsize=14, pad=9)
        axes.set_axis_off()
    figure.savefig(path := Path(__file__).with_name(f"{name}.png"), facecolor=PAPER)
    Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)


def microscopy(random):
    def section(stack):
        """The middle plane above an axial cut, from the darkest to the brightest of both."""
        plane, cut = stack[len(stack) // 2], stack[:, stack.shape[1] // 2].repeat(2, axis=0)
        both = np.vstack([plane, np.full((3, plane.shape[1]), np.nan), cut])
        low, high = np.nanquantile(both, [0.001, 0.997])
        return (both - low) / (high - low)

    lens = psf.Microscope(na=1.2, wavelength=520, immersion_index=1.33)
    blur = psf.widefield(lens, VOXEL, shape=(79, 129, 129))
    seen, truth = photographed(
        3000 * cell((40, 200, 260), random), blur, (40, 128, 192), 10, random
    )
    restored = restore(seen, blur, spacing=VOXEL).image
    stacks = {"Recorded": seen, "Restored": restored, "Truth": truth}
    draw("microscopy", {title: section(stack) for title, stack in stacks.items()})


def astronomy(random):
    def stretched(frame):
        return np.arcsinh((frame - OFFSET - GAIN * (sky - 15)) / 150) / np.arcsinh(6000 / 150)

    blur, sky = psf.moffat(4.5, 3.0, shape=(41, 41)), 100
    seen, truth = photographed(galaxy((232, 232), random), blur, (192, 192), sky, random)
    frames = {"Recorded": seen, "Restored": restore(seen, blur).image, "Truth": truth}
    draw("astronomy", {title: stretched(frame.astype(float)) for title, frame in frames.items()})


if __name__ == "__main__":
    for page in (astronomy, microscopy):
        page(np.random.default_rng(0))
