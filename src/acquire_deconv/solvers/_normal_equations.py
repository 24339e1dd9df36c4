"""The linear system of split Bregman."""

import numpy as np

from acquire_deconv._kernels.butterflies import fast_length
from acquire_deconv._kernels.fourier import CircularFilter
from acquire_deconv._kernels.parallel import over_pixels
from acquire_deconv._kernels.vectors import add_multiple, dot, multiply
from acquire_deconv._types import Array
from acquire_deconv.model._convolution import as_volume
from acquire_deconv.model._objective import Objective
from acquire_deconv.solvers._multipliers import regularizer_multipliers

# The right-hand side tends to 0, so a fixed relative accuracy leaves no error in the limit.
_REDUCTION, _MOST_STEPS = 0.05, 50


class NormalEquations:
    """``(data AᵀA + differences DᵀD + identity I) x = b``.

    With periodic edges, and a shape that the FFT takes as it is, the inverse is one circular
    filter. Otherwise conjugate gradients solve it.
    """

    def __init__(
        self, objective: Objective, *, data: float, differences: float, identity: float
    ) -> None:
        self._objective = objective
        self._data, self._differences, self._identity = data, differences, identity
        self._blurred, self._slopes = objective.new_data(), regularizer_multipliers(objective)
        self._direction, self._product = objective.new_unknowns(), objective.new_unknowns()
        grid = objective.penalty.grid
        circulant = grid.periodic and all(n == fast_length(n) for n in grid.shape)
        self._inverse = self._inverse_filter() if circulant else None

    def solve(self, b: Array, out: Array) -> Array:
        """Write x. ``b`` may be overwritten."""
        if self._inverse is None:
            self._conjugate_gradients(b, out)
        else:
            self._inverse.apply(as_volume(b[0]), as_volume(out[0]), adjoint=False)
        return out

    def _times(self, x: Array) -> Array:
        objective, out = self._objective, self._product
        over_pixels(multiply, objective.blur(x, self._blurred), self._data)
        objective.blur_adjoint(self._blurred, out)
        for term, slopes in zip(objective.penalty.terms, self._slopes, strict=True):
            term.stencil.add_adjoint(term.stencil.apply(x, slopes, self._differences), out)
        over_pixels(add_multiple, out, self._identity, x)
        return out

    def _inverse_filter(self) -> CircularFilter:
        impulse = self._objective.new_unknowns()
        impulse.flat[0] = 1
        eigenvalues = np.fft.fftn(self._times(impulse)[0].astype(np.float64)).real
        taps = np.fft.ifftn(1 / eigenvalues).real
        return CircularFilter(as_volume(np.ascontiguousarray(taps, impulse.dtype)))

    def _conjugate_gradients(self, residual: Array, x: Array) -> None:
        direction = self._direction
        np.copyto(direction, residual)
        x.fill(0)
        squares = over_pixels(dot, residual, residual)
        target = _REDUCTION**2 * squares
        for _ in range(_MOST_STEPS):
            product = self._times(direction)
            curvature = over_pixels(dot, direction, product)
            if not curvature > 0:
                return
            over_pixels(add_multiple, x, squares / curvature, direction)
            over_pixels(add_multiple, residual, -squares / curvature, product)
            previous, squares = squares, over_pixels(dot, residual, residual)
            if squares <= target:
                return
            over_pixels(multiply, direction, squares / previous)
            over_pixels(add_multiple, direction, 1.0, residual)
