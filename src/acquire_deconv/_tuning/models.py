"""The models that the automatic choice blends.

Images are in units of their brightness, and ``gain`` is the size of a photon in those units. A
weight multiplies the gain, so it states a belief about the scene that holds at any light level.
Each model is convex once its pilot, the result of an earlier model, is fixed.

Stored recipes name these models, so their definitions are part of the settings format.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acquire_deconv._tuning.local import softened
from acquire_deconv._types import Array
from acquire_deconv.model._regularizers import Penalty, build_penalty, gradient
from acquire_deconv.model._stencil import Grid, Stencil

T = dict(dark=0.05, dark2=0.05, mu=0.1, side=0.25, side2=0.2, ro=0.01, eps=0.05, p=1.0)


@dataclass(frozen=True)
class Model:
    """``penalty(grid, weight * gain, pilot)``; the fit starts from the pilot as well."""

    words: str
    pilot: str | None
    typical_weight: float
    penalty: Callable[[Grid, float, Array], Penalty]
    most_iterations: int = 12


def _roughness(grid: Grid, weight: float, pilot: Array) -> Penalty:
    return build_penalty("roughness", grid, weight, T["ro"])


def _curvature(grid: Grid, weight: float, pilot: Array) -> Penalty:
    """Second differences relative to the brightness, so that faint parts stay smooth."""
    level = softened(pilot, T["side"]) + T["dark"]
    return build_penalty("hessian", grid, weight / level ** T["p"], T["mu"] * level)


def _points(grid: Grid, weight: float, pilot: Array) -> Penalty:
    level = softened(pilot, T["side2"]) + T["dark2"]
    return build_penalty("hessian", grid, weight / level, T["mu"] * level)


def _smooth(grid: Grid, weight: float, pilot: Array) -> Penalty:
    level = softened(pilot, T["side"]) + T["dark"]
    return build_penalty("hessian", grid, 10 * weight / np.sqrt(level), 10 * np.sqrt(level))


def _variation(grid: Grid, weight: float, pilot: Array) -> Penalty:
    return build_penalty("tv", grid, weight, 0.005)


def _edges(grid: Grid, weight: float, pilot: Array) -> Penalty:
    """Total variation that spares the edges that the pilot has."""
    slope = Stencil(grid, gradient(grid)).magnitude(pilot[None], np.empty_like(pilot))
    slope = np.sqrt(softened(np.square(slope), 0.2) + T["eps"] ** 2)
    return build_penalty("tv", grid, weight / slope, 0.1 * slope)


MODELS = {
    "roughness": Model("Good's roughness", None, 0.7, _roughness),
    "curvature": Model("brightness-relative curvature", "roughness", 0.6, _curvature),
    "points": Model("point-sharpening curvature", "curvature", 0.6, _points),
    "smooth": Model("smooth", "roughness", 2.0, _smooth),
    "variation": Model("total variation", "roughness", 0.7, _variation),
    "edges": Model("edge-sharpening total variation", "variation", 0.25, _edges),
}
