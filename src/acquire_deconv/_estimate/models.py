"""The models that the automatic choice blends.

Images are in units of their brightness. A stage's weight is multiplied by the size of a photon in
those units, so it states a belief about the scene that holds at any light level. Each model is
convex once its pilot, the result of an earlier model, is fixed.

Stored recipes name these models, so their definitions are part of the settings format.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import softened
from acquire_deconv._estimate.postfilter import with_postfilter
from acquire_deconv._types import Array
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._regularizers import Penalty, build_penalty, gradient
from acquire_deconv.model._stencil import Grid, Stencil


@dataclass(frozen=True)
class Model:
    """``penalty(grid, weight, pilot)``; the fit starts from the pilot as well.

    The one model with neither is regularised by stopping early.
    """

    words: str
    pilot: str | None = None
    penalty: Callable[[Grid, float, Array], Penalty] | None = None
    has_postfilter: bool = False

    def data_term(self, objective: Objective) -> Objective:
        """The likelihood in this model's unknowns."""
        return with_postfilter(objective) if self.has_postfilter else objective

    def problem(self, data_term: Objective, weight: float, pilot: Array) -> Objective:
        """What this model minimises."""
        assert self.penalty is not None
        return data_term.with_penalty(self.penalty(data_term.penalty.grid, weight, pilot))


def _smooth(grid: Grid, weight: float, pilot: Array) -> Penalty:
    """Squared second differences relative to the brightness, which keep peaks round."""
    level = softened(pilot, 0.25, times=3) + 0.4 * _tuned.DARK
    return build_penalty(
        "hessian", grid, _tuned.QUADRATIC * weight / level, _tuned.QUADRATIC * level
    )


def _curvature(grid: Grid, weight: float, pilot: Array) -> Penalty:
    """Second-order TV relative to the brightness, which lets bright parts bend sharply."""
    level = softened(pilot, 0.22) + _tuned.DARK
    return build_penalty("hessian", grid, weight / level, 0.1 * level)


def _variation(grid: Grid, weight: float, pilot: Array) -> Penalty:
    return build_penalty("tv", grid, weight, 0.005)


def _edges(grid: Grid, weight: float, pilot: Array) -> Penalty:
    """Total variation that spares the edges that the pilot has."""
    slope = Stencil(grid, gradient(grid)).magnitude(pilot[None], np.empty_like(pilot))
    slope = np.sqrt(softened(np.square(slope), 0.2) + _tuned.DARK**2)
    return build_penalty("tv", grid, weight / slope, 0.1 * slope)


MODELS = {
    "lucy": Model("early-stopped Richardson-Lucy"),
    "smooth": Model("smooth curvature", "lucy", _smooth),
    "curvature": Model("sparse curvature", "smooth", _curvature, has_postfilter=True),
    "variation": Model("soft total variation", "smooth", _variation, has_postfilter=True),
    "spots": Model("spot-sharpening curvature", "curvature", _curvature, has_postfilter=True),
    "points": Model("point-sharpening curvature", "curvature", _curvature),
    "edges": Model("edge-sharpening total variation", "variation", _edges),
}
