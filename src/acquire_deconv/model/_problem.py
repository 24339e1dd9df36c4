"""The minimisation problem, checked and in the user's units."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array, Map
from acquire_deconv.model import _checks as check
from acquire_deconv.model._feasible import FeasibleSet
from acquire_deconv.model._likelihood import Likelihood
from acquire_deconv.model._objective import Objective
from acquire_deconv.model._operators import Operator
from acquire_deconv.model._regularizers import REGULARIZERS, build_penalty
from acquire_deconv.model._stencil import Grid


class Problem:
    """Minimise ``KL(exposure * A x + background, data) + weight * R(x)`` over ``x >= 0``.

    A problem holds working memory, so give each thread its own.

    Parameters
    ----------
    operator
        A. Differences wrap round if it is a periodic `Convolution`.
    data
        Finite and not negative wherever it is not masked.
    weight
        λ.
    regularizer
        R: ``"tv"``, ``"hessian"``, ``"tgv"`` or ``"roughness"``.
    smoothing
        The Huber width μ, in the data's units; 0 is the exact norm.
    background, exposure
        Numbers, or arrays of the data's shape.
    mask
        True marks data to leave out.
    saturated
        True marks data that say "at least this much": a mean above them costs nothing.
    conserve_flux
        Also require ``sum(x) == sum(data - background)``. With open edges, a mask, an exposure or
        a matrix, where not all light is counted, the expected total over the good pixels must
        equal the observed total.
    spacing
        The size of a pixel along each axis; only the ratios matter.

    Examples
    --------
    >>> from acquire_deconv.model import Convolution
    >>> blur = Convolution([0.5, 0.5], (4,), "periodic")
    >>> round(Problem(blur, [2, 2, 2, 2], weight=0.1).objective([2, 2, 2, 2]), 9)
    0.0
    """

    def __init__(
        self,
        operator: Operator,
        data: ArrayLike,
        *,
        weight: float,
        regularizer: str = "tv",
        smoothing: float = 0.0,
        background: ArrayLike = 0.0,
        exposure: ArrayLike = 1.0,
        mask: ArrayLike | None = None,
        saturated: ArrayLike | None = None,
        conserve_flux: bool = False,
        spacing: Sequence[float] | None = None,
    ) -> None:
        if not isinstance(operator, Operator):
            raise InputError("operator must be a Convolution or a MatrixOperator(matrix, shape)")
        self.operator = operator
        self.weight = check.number("weight", weight)
        self.regularizer = check.one_of("regularizer", regularizer, REGULARIZERS)
        self.smoothing = check.number("smoothing", smoothing)
        likelihood, self._scale = scaled_likelihood(
            operator, data, background, exposure, mask, saturated=saturated
        )
        grid = grid_of(operator, spacing)
        penalty = build_penalty(regularizer, grid, self.weight, self.smoothing / self._scale)
        self._scaled = Objective(operator, likelihood, penalty)
        if not operator._counted_light(likelihood.weights) > 0:
            raise InputError("the operator sends no light to any good pixel")
        if conserve_flux:
            self._scaled.feasible = fixed_flux(self._scaled)

    def objective(self, x: ArrayLike) -> float:
        """The value at ``x``. For TGV, ``x`` is a stack: the image, then the vector field."""
        unknowns, blurred = self._evaluate(x)
        return self._scaled.value(unknowns, blurred) * self._scale

    def gradient(self, x: ArrayLike) -> Array:
        """The gradient at ``x``, which needs ``smoothing > 0``."""
        if self.smoothing == 0 and self.weight > 0:
            raise InputError("the objective has no gradient with smoothing=0")
        unknowns, blurred = self._evaluate(x)
        gradient = self._scaled.linearize(unknowns, blurred, self._scaled.new_unknowns())
        return gradient.reshape(np.shape(x))

    def _evaluate(self, x: ArrayLike) -> tuple[Array, Array]:
        scaled, array = self._scaled, check.real_array("x", x)
        shape = scaled.shape if scaled.shape[0] > 1 else scaled.shape[1:]
        if array.shape != shape:
            raise InputError(f"x has shape {array.shape}, but the problem needs {shape}")
        unknowns = np.ascontiguousarray(array / self._scale, scaled.dtype).reshape(scaled.shape)
        return unknowns, scaled.blur(unknowns, scaled.new_data())


def grid_of(operator: Operator, spacing: Sequence[float] | None) -> Grid:
    """The grid on which the operator's image is regularised."""
    sizes = check.voxel_size(spacing, len(operator.image_shape))
    return Grid(operator.image_shape, sizes, operator._periodic, operator.dtype)


def scaled_likelihood(
    operator: Operator,
    data: ArrayLike,
    background: ArrayLike,
    exposure: ArrayLike,
    mask: ArrayLike | None,
    scale: float | None = None,
    saturated: ArrayLike | None = None,
) -> tuple[Likelihood, float]:
    """The Poisson term of the data over a scale, by default its maximum; and that scale."""
    shape, dtype = operator.data_shape, operator.dtype
    counts = check.real_array("data", data)
    if counts.shape != shape:
        raise InputError(f"data has shape {counts.shape}, but the operator gives {shape}")
    sky = check.nonnegative_map("background", background, shape)
    weights: Map = check.nonnegative_map("exposure", exposure, shape)
    if mask is not None and np.any(bad := check.broadcast("mask", mask, shape)):
        weights = np.where(bad, dtype.type(0), weights)
    if not np.any(weights):
        raise InputError("no good pixels are left: all are masked or have no exposure")
    if isinstance(weights, np.ndarray) or weights != 1:
        good = np.broadcast_to(np.greater(weights, 0), shape)
        counts = np.divide(
            counts, weights, out=np.zeros(shape, np.result_type(counts, dtype)), where=good
        )
        if np.any(sky) and np.any(good & np.not_equal(weights, 1)):
            sky = np.divide(sky, weights, out=np.zeros(shape, counts.dtype), where=good)
    if not (counts.min() >= 0 and np.isfinite(counts.max())):
        raise InputError("data must be finite and not negative; mask the pixels that are not")
    scale = scale or float(counts.max()) or 1.0

    def converted(values: Map, divisor: float) -> Map:
        if isinstance(values, float):
            return values / divisor
        precise = np.result_type(values, dtype)
        return np.divide(values, divisor, out=np.empty(shape, dtype), dtype=precise)

    scaled = np.asarray(converted(counts, scale))
    clipped = check.broadcast("saturated", 0 if saturated is None else saturated, shape)
    censored = np.asarray(clipped != 0) if saturated is not None and clipped.any() else None
    return Likelihood(scaled, converted(sky, scale), converted(weights, 1.0), censored), scale


def fixed_flux(objective: Objective) -> FeasibleSet:
    """The set S2 for this data. A censored pixel's light is not known, and is not counted."""
    if objective.likelihood.censored is not None:
        known = objective.likelihood.uncensored()
        objective = Objective(objective.operator, known, objective.penalty)
    operator, flux = objective.operator, objective.source_flux
    if flux < 0:
        raise InputError("conserve_flux needs more light in the image than in the background")
    share = operator._counted_share(objective.likelihood.weights)
    return FeasibleSet(flux, objective.sensitivity if share is None else share)
