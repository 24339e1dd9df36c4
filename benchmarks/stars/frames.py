"""Random frames of stars and stacks of beads. Each source is drawn on its own, from a formula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal, special

RADII = np.linspace(0, 40, 2001)  # in FWHM
SUBPIXELS = np.array([-1, 0, 1]) / 3


@dataclass
class Frame:
    image: np.ndarray
    truth: Callable  # the PSF in a box of a given shape
    about: str


def seeing_profile(kind: str, rng) -> np.ndarray:
    """A star's brightness at `RADII`."""
    r = RADII
    if kind == "moffat":
        beta = rng.uniform(2.3, 5)
        profile = (1 + (2 ** (1 / beta) - 1) * 4 * r**2) ** -beta
    elif kind == "kolmogorov":
        k = np.linspace(0, 1.6, 500)
        profile = special.j0(2 * np.pi * r[:, None] * k) @ (k * np.exp(-3.44 * k ** (5 / 3)))
    elif kind == "halo":
        share, wider = rng.uniform(0.05, 0.25), rng.uniform(2, 3.5)
        profile = (1 - share) * 0.0625**r**2 + share / wider**2 * 0.0625 ** (r / wider) ** 2
    else:
        hole, v = rng.uniform(0, 0.35), np.pi * np.maximum(r, 1e-6)
        profile = (special.j1(v) / v - hole * special.j1(hole * v) / v) ** 2
    half = r[np.argmax(profile < profile[0] / 2)]
    return np.maximum(np.interp(r * 2 * half, r, profile / profile[0], right=0), 0)


def star(profile, y, x, fwhm, ratio, angle) -> np.ndarray:
    """A star of flux 1 at the distances y and x, averaged over each pixel."""
    y, x = (y[:, None] + SUBPIXELS).reshape(-1, 1), (x[:, None] + SUBPIXELS).ravel()
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    light = np.interp(np.sqrt(along**2 / ratio + across**2 * ratio) / fwhm, RADII, profile, right=0)
    total = fwhm**2 * np.trapezoid(2 * np.pi * RADII * profile, RADII)
    return light.reshape(len(y) // 3, 3, -1, 3).mean(axis=(1, 3)) / total


def add_star(image, profile, position, flux, shape, reach) -> None:
    ends = [(max(int(at) - reach, 0), int(at) + reach + 1) for at in position]
    y, x = (np.arange(a, min(b, n)) for (a, b), n in zip(ends, image.shape, strict=True))
    if y.size and x.size:
        image[np.ix_(y, x)] += flux * star(profile, y - position[0], x - position[1], *shape)


def star_field(seed: int, kinds=("moffat", "moffat", "kolmogorov", "halo")) -> Frame:
    """15 to 300 stars under elliptical seeing, with a gradient, a galaxy and saturation."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(kinds)
    profile, side = seeing_profile(kind, rng), int(rng.choice([160, 200, 256]))
    shape = rng.uniform(2.3, 5), rng.uniform(1, 1.4), rng.uniform(0, np.pi)
    count, sky = int(15 * 20 ** rng.random()), 30 * 50 ** rng.random()
    y, x = np.indices((side, side)) / side
    light = sky * (1 + rng.uniform(-0.2, 0.2) * y + rng.uniform(-0.2, 0.2) * x)
    if galaxy := rng.random() < 0.5:
        apart = np.hypot(y - rng.random(), (x - rng.random()) * rng.uniform(1, 2))
        light += rng.uniform(200, 2000) * np.exp(-apart * side / rng.uniform(5, 20))
    faintest = 500 * 10 ** rng.random()
    for flux in faintest / rng.uniform(0.002, 1, count):
        reach = int(shape[0] * (20 if flux > 20 * faintest else 8))
        add_star(light, profile, rng.uniform(-3, side + 3, 2), flux, shape, reach)
    image = rng.poisson(light) + rng.normal(0, 4, light.shape)
    if saturated := rng.random() < 0.5:
        image = np.minimum(image, max(np.quantile(image, 0.9995), 3 * np.median(image)))
    about = f"{count} {kind} stars of {shape[0]:.1f} px" + ", galaxy" * galaxy
    return Frame(
        image,
        lambda box: star(profile, *(np.arange(n) - n // 2 for n in box), *shape),
        about + ", saturated" * saturated,
    )


def space_field(seed: int) -> Frame:
    """Likewise through an obstructed pupil, which throws much light very far."""
    return star_field(seed, ["airy"])


def deep_field(seed: int) -> Frame:
    """10 to 60 stars among one to five times as many galaxies, and some cosmic rays."""
    rng, side = np.random.default_rng(seed), 320
    profile = seeing_profile("moffat", rng)
    shape = rng.uniform(1.8, 5), rng.uniform(1, 1.3), rng.uniform(0, np.pi)
    count = int(10 * 6 ** rng.random())
    galaxies, light = int(count * rng.uniform(1, 5)), np.zeros((side, side))

    def truth(box):
        return star(profile, *(np.arange(n) - n // 2 for n in box), *shape)

    for flux in 3000 / rng.uniform(0.01, 1, galaxies):
        disc = 0.25**RADII, rng.uniform(0, side, 2), flux
        add_star(light, *disc, (2 * 5 ** rng.random(), rng.uniform(1, 3), rng.uniform(0, 3.2)), 45)
    light = 200 + np.maximum(signal.fftconvolve(light, truth((41, 41)), "same"), 0)
    for flux in 3000 / rng.uniform(0.01, 1, count):
        add_star(light, profile, rng.uniform(0, side, 2), flux, shape, 40)
    image, rays = rng.poisson(light).astype(float), int(rng.choice([0, 0, 10, 40]))
    for start in rng.uniform(8, side - 8, (rays, 2)):
        track = start + np.outer(np.linspace(0, 1, 8), rng.normal(0, 2, 2).clip(-7, 7))
        image[*track.astype(int).T] += rng.uniform(300, 5000)
    return Frame(
        image, truth, f"{count} stars of {shape[0]:.1f} px, {galaxies} galaxies, {rays} rays"
    )


def bead_stack(seed: int) -> Frame:
    """3 to 30 beads, some in clumps or outside the frame, under uneven light."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["widefield", "widefield", "confocal", "light sheet"])
    aperture, (na, index) = (
        np.linspace(0.002, 0.998, 250),
        [(0.8, 1), (1.15, 1.33), (1.35, 1.515)][seed % 3],
    )
    lateral, axial = 0.26 / na, 0.46 / (index - np.sqrt(index**2 - na**2))  # FWHM in µm at 510 nm
    pixel, step = lateral / rng.uniform(2.2, 3.5), axial / rng.uniform(2.2, 3.5)
    r, z, k = np.arange(0, 200, 0.25), np.arange(-45, 45.1, 0.25), 2 * np.pi / 0.51
    spherical = rng.uniform(-0.4, 0.4) * 5**0.5 * (6 * aperture**4 - 6 * aperture**2)
    defocus = k * step * z[:, None] * np.sqrt(index**2 - (na * aperture) ** 2)
    rings = aperture[:, None] * special.j0(k * na * pixel * aperture[:, None] * r)
    table = np.abs(np.exp(1j * (defocus + spherical)) @ rings) ** 2
    table /= table.max()
    focus = z[table[:, 0].argmax()]
    if kind == "confocal":
        table *= ndimage.gaussian_filter1d(table, 2 * lateral / pixel, axis=1, mode="mirror")
    elif kind == "light sheet":
        table *= 0.5 ** ((z[:, None] - focus) * step / axial) ** 2

    def bead(dz, dy, dx):
        planes = ndimage.map_coordinates(
            table, np.meshgrid((dz + focus + 45) * 4, 4 * r, indexing="ij"), order=1
        )
        apart = 4 * np.hypot(dy[:, None], dx)
        return np.array([np.interp(apart, 4 * r, plane, right=0) for plane in planes]) / table.max()

    size, count, sky = (
        (int(rng.integers(21, 32)), 128, 128),
        int(3 * 10 ** rng.random()),
        3 * 50 ** rng.random(),
    )
    y, x = np.indices(size[1:]) / size[1] - rng.random((2, 1, 1))
    light = np.zeros(size) + sky * (1 - 0.15 * (y**2 + x**2))
    peak, layer = 300 * 30 ** rng.random(), rng.choice([0.5, 3])
    for _ in range(count):
        at = np.array([size[0] // 2 + rng.uniform(-layer, layer), *rng.uniform(-8, 136, 2)])
        for member in range(1 + (rng.random() < 0.15)):
            place = at + member * rng.uniform(-2, 2, 3)
            offsets = (np.arange(n) - p for n, p in zip(size, place, strict=True))
            light += peak * rng.uniform(0.6, 1.2) * bead(*offsets)
    image = np.rint(100 + 2 * (rng.poisson(light) + rng.normal(0, 1.5, size)))
    return Frame(
        np.minimum(image, 16383),
        lambda box: bead(*(np.arange(n) - n // 2 for n in box)),
        f"{count} {kind} beads of {peak:.0f} photons on {sky:.0f}",
    )
