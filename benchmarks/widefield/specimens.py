"""Fibres and nuclei, on a field that is larger than the frame."""

import numpy as np
from scipy import ndimage

from benchmarks.widefield.optics import VOXEL


def fibres(shape, layer, random):
    """Bent filaments that run mostly sideways, between the planes ``layer``."""
    scene = np.zeros(shape, np.float32)
    for _ in range(shape[1] * shape[2] * (layer[1] - layer[0]) // 12_000):
        heading = random.normal(size=3) * (0.25, 1, 1)
        turns = np.cumsum(random.normal(0, 0.02, (300, 3)), axis=0) * (0.4, 1, 1)
        turns += heading / np.linalg.norm(heading)
        steps = 0.04 * turns / np.linalg.norm(turns, axis=1, keepdims=True) / VOXEL
        start = random.uniform((layer[0], 0, 0), (layer[1], *shape[1:]))
        z, y, x = np.rint(start + np.cumsum(steps, axis=0)).astype(int).T
        kept = (z >= layer[0]) & (z < layer[1])
        np.add.at(scene, (z[kept], y[kept] % shape[1], x[kept] % shape[2]), random.uniform(0.3, 1))
    return ndimage.gaussian_filter(scene, (0.7, 1, 1), mode=("constant", "wrap", "wrap"))


def nuclei(shape, layer, random):
    """Textured ellipsoids some 5 µm wide. One lies near the middle of the field."""
    scene = np.zeros(shape, np.float32)
    places = random.uniform(0, 1, (shape[1] * shape[2] * (layer[1] - layer[0]) // 130_000, 2))
    for place in [random.uniform(0.46, 0.54, 2), *places]:
        radii = random.uniform((1.3, 1.8, 1.8), (2.0, 2.8, 2.8)) / VOXEL
        room = min(radii[0], (layer[1] - layer[0]) / 2)
        middle = random.uniform(layer[0] + room, layer[1] - room), *(place * shape[1:])
        z, y, x = (i - m for i, m in zip(np.indices(shape, sparse=True), middle, strict=True))
        y, x = ((d + n / 2) % n - n / 2 for d, n in zip((y, x), shape[1:], strict=True))
        inside = (z / radii[0]) ** 2 + (y / radii[1]) ** 2 + (x / radii[2]) ** 2 < 1
        scene[inside] = random.uniform(0.5, 1)
    grain = ndimage.gaussian_filter(random.standard_normal(shape, np.float32), (1, 2, 2))
    scene *= np.exp(0.5 * grain / grain.std())
    return ndimage.gaussian_filter(scene, (0.5, 0.8, 0.8), mode=("constant", "wrap", "wrap"))
