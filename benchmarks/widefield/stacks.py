"""A specimen seen through a microscope, and how far a restoration of it is from the truth."""

from dataclasses import dataclass

import numpy as np

from benchmarks.widefield import optics

_BEYOND = 8  # planes of specimen on either side of the stack
_STRAY = 0.02  # an even background, as a share of the bright level


@dataclass(frozen=True)
class Stack:
    """The light in the frame, the scene there, and the true PSF, centred at ``shape // 2``."""

    light: np.ndarray
    truth: np.ndarray
    psf: np.ndarray | None = None

    def counts(self, photons, seed):
        """With so many photons in the 99.5th percentile of the voxels."""
        scale = photons / np.percentile(self.light, 99.5)
        return np.random.default_rng(seed).poisson(scale * self.light + _STRAY * photons)

    def error(self, restored):
        """Relative L2, after the best scale and offset: a widefield result has its own unit."""
        image, truth = (each.ravel().astype(float) for each in (restored, self.truth))
        residual = truth - np.polyval(np.polyfit(image, truth, 1), image)
        return float(np.linalg.norm(residual) / np.linalg.norm(truth))


def stack_of(specimen, objective, shape, seed, field=224, thick=False):
    """A thin specimen lies within the stack's planes, and a thick one goes on past them."""
    planes = shape[0] + 2 * _BEYOND
    layer = (0, planes) if thick else (_BEYOND + shape[0] // 6, planes - _BEYOND - shape[0] // 6)
    scene = specimen((planes, field, field), layer, np.random.default_rng(seed))
    psf = optics.point_spread(objective, shape[0] + _BEYOND - 1, field)
    return Stack(*(_middle(each, shape) for each in (optics.image_of(scene, psf), scene)), psf)


def deep_stacks(specimens, objective, shape, seed, field=128):
    """Specimens that fill the stack from the coverslip on, each plane with the PSF of its depth."""
    size, layer = (shape[0], field, field), (2, shape[0] - 2)
    scenes = np.array([each(size, layer, np.random.default_rng(seed)) for each in specimens])
    if objective.sample == objective.immersion:
        psf = optics.point_spread(objective, shape[0] - 1, field)
        images = [optics.image_of(scene, psf) for scene in scenes]
    else:
        images = optics.images_by_depth(scenes, objective)
    pairs = zip(images, scenes, strict=True)
    return [Stack(_middle(image, shape), _middle(scene, shape)) for image, scene in pairs]


def _middle(volume, shape):
    sides = zip(volume.shape, shape, strict=True)
    return volume[tuple(slice((n - side) // 2, (n + side) // 2) for n, side in sides)].copy()
