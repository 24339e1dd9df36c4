"""Blur a restored window again, and fit what the result leaves out."""

import numpy as np

from acquire_deconv._detector.readout import Readout
from acquire_deconv._forward.psf import Psf
from acquire_deconv._types import Array, Map
from acquire_deconv.model import Convolution

_OUTSIDE_STEPS = 30
_TINY = 1e-6  # of the brightest pixel; float32 transforms are no more exact than this


class Refit:
    """The data's mean under the result, and under the closest fit that no regulariser holds back.

    Both come from Richardson-Lucy steps with momentum, whose factors can be confined to the
    pixels outside the frame.
    """

    def __init__(self, restored: Array, seen: Readout, psf: Psf, boundary: str) -> None:
        self._blur = Convolution(psf.values, restored.shape, boundary, psf.center, np.float32)
        lowest = min(float(restored.min()), 0.0)
        self._lift = max(-float(seen.values.min()), 0.0) - lowest * float(np.max(seen.exposure))
        self._unit = float(seen.values.max()) + self._lift or 1.0
        brightest_exposure = float(np.max(seen.exposure)) or 1.0
        self._exposure = _single(seen.exposure / brightest_exposure)
        self._data = _single((seen.values + self._lift) / self._unit)
        self._base = _single((seen.background + lowest * seen.exposure + self._lift) / self._unit)
        sizes = zip(self._blur.frame, self._blur.image_shape, strict=True)
        scene = _single((restored - lowest) * brightest_exposure / self._unit)
        self._scene = np.pad(scene, [(part.start, n - part.stop) for part, n in sizes], "edge")

    def mean_of_result(self, good: Array) -> Array:
        """With open edges the light from outside is not in the result, so it is fitted here."""
        outside = np.ones(self._scene.shape, bool)
        outside[self._blur.frame] = False
        if outside.any():
            self._scene = self._fit(good, outside, _OUTSIDE_STEPS)
        return self._in_data_units(self._scene)

    def closest_mean(self, good: Array, steps: int) -> Array:
        """What this leaves unexplained is not the bias of the regulariser."""
        return self._in_data_units(self._fit(good, np.ones(self._scene.shape, bool), steps))

    def _mean(self, scene: Array) -> Array:
        return np.asarray(self._exposure * np.maximum(self._blur.forward(scene), 0) + self._base)

    def _in_data_units(self, scene: Array) -> Array:
        return np.asarray(self._mean(scene).astype(np.float64) * self._unit - self._lift)

    def _fit(self, good: Array, free: Array, steps: int) -> Array:
        weights = good * self._exposure
        sensitivity = self._blur.adjoint(weights)
        rate = _single(free) / np.maximum(sensitivity, 1e-3 * sensitivity.max() + _TINY)
        # Factors cannot move a zero.
        least = _single(free) * self._scene.mean() / 100
        scene = previous = np.maximum(self._scene, least)
        for step in range(steps):
            ahead = np.maximum(scene + step / (step + 3) * (scene - previous), scene / 2)
            misfit = (self._data + _TINY) / (np.maximum(self._mean(ahead), 0) + _TINY) - 1
            factor = np.maximum(1 + rate * self._blur.adjoint(weights * misfit), 0)
            previous, scene = scene, np.maximum(ahead * factor, least * _TINY)
        return np.asarray(scene)


def _single(values: Map) -> Array:
    return np.asarray(values, np.float32)
