"""Pixelwise kernels of the regularisers, given the magnitude of the differences."""

import numpy as np

from acquire_deconv._kernels.jit import at, kernel
from acquire_deconv._types import Array, Map


@kernel
def huber(magnitudes: Array, weights: Map, smoothing: Map) -> float:
    """``sum(weights * φ(magnitudes))``: φ(z) is z above μ and (z²/μ + μ)/2 below."""
    total = 0.0
    for i in range(magnitudes.size):
        size, mu = magnitudes[i], at(smoothing, i)
        excess = (mu - size) * (mu - size) / (mu + mu) if size < mu else mu - mu
        total += at(weights, i) * (np.float64(size) + excess)
    return total


@kernel
def reweight(magnitudes: Array, weights: Map, smoothing: Map, least: float) -> None:
    """Overwrite the magnitudes with the weights of the quadratic that touches the Huber term."""
    for i in range(magnitudes.size):
        magnitudes[i] = at(weights, i) / max(magnitudes[i], at(smoothing, i), least)


@kernel
def roughness(magnitudes: Array, brightness: Array, smoothing: float) -> float:
    """``sum(magnitudes² / (brightness + smoothing))``."""
    total = 0.0
    for i in range(magnitudes.size):
        total += np.float64(magnitudes[i]) ** 2 / (brightness[i] + smoothing)
    return total


@kernel
def reweight_roughness(
    magnitudes: Array, brightness: Array, weight: float, smoothing: float
) -> None:
    """Overwrite the magnitudes with the quadratic's weights, the brightness with its slope."""
    for i in range(magnitudes.size):
        level = brightness[i] + smoothing
        contrast = magnitudes[i] / level
        magnitudes[i] = (weight + weight) / level
        brightness[i] = -weight * contrast * contrast
