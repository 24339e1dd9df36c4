"""Small problems, and their optima by CVXPY from matrices that share no code with the package."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations

import cvxpy as cp
import numpy as np
from scipy import ndimage, signal, sparse

from acquire_deconv.model import Convolution, MatrixOperator, Problem


def blur_matrix(psf, shape, boundary):
    """A, column by column from SciPy's convolutions, and the shape of the image."""
    if boundary == "open":
        shape = tuple(n + k - 1 for n, k in zip(shape, psf.shape, strict=True))

    def blur(image):
        if boundary == "open":
            return signal.convolve(image, psf, "valid", "direct")
        return ndimage.convolve(image, psf, mode="wrap" if boundary == "periodic" else "reflect")

    columns = [blur(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]
    return sparse.csr_array(np.transpose(columns)), shape


class Differences:
    """Difference matrices on a grid. Those that would cross an edge that does not wrap are 0."""

    def __init__(self, shape, periodic, spacing=None):
        self.shape, self.periodic, self.axes = shape, periodic, range(len(shape))
        self.steps = np.ones(len(shape)) if spacing is None else np.divide(spacing, min(spacing))

    def along(self, axis, taps):
        n = self.shape[axis]
        line = np.zeros((n, n))
        for i in range(n):
            if self.periodic or all(0 <= i + shift < n for shift in taps):
                for shift, value in taps.items():
                    line[i, (i + shift) % n] += value
        factors = [line if a == axis else np.eye(m) for a, m in enumerate(self.shape)]
        return sparse.csr_array(reduce(sparse.kron, factors))

    def forward(self, axis):
        return self.along(axis, {0: -1, 1: 1}) / self.steps[axis]

    def backward(self, axis):
        return self.along(axis, {-1: -1, 0: 1}) / self.steps[axis]

    def second(self, axis):
        return self.along(axis, {-1: 1, 0: -2, 1: 1}) / self.steps[axis] ** 2


def defined(difference):
    """1 at the pixels where a difference is taken."""
    return (abs(difference).sum(axis=1) > 0).astype(float)


def huber_norms(components, mu):
    """The sum over the pixels of |z| above μ and (|z|²/μ + μ)/2 below."""
    stacked = cp.vstack(components)
    if mu == 0:
        return cp.sum(cp.norm(stacked, axis=0))
    smooth = cp.Variable(stacked.shape)  # Huber's function is an infimal convolution
    rest = cp.sum(cp.norm(stacked - smooth, axis=0))
    return rest + cp.sum_squares(smooth) / (2 * mu) + mu / 2 * stacked.shape[1]


def regularizer(name, x, d, mu):
    """R(x), and the constraints on the variables that it brings."""
    slopes, pairs = [d.forward(a) @ x for a in d.axes], list(combinations(d.axes, 2))
    if name == "tv":
        return huber_norms(slopes, mu), []
    if name == "hessian":
        mixed = [np.sqrt(2) * (d.forward(a) @ slopes[b]) for a, b in pairs]
        return huber_norms([d.second(a) @ x for a in d.axes] + mixed, mu), []
    if name == "tgv":
        v = [cp.Variable(x.size) for _ in d.axes]
        first = [slopes[a] - cp.multiply(defined(d.forward(a)), v[a]) for a in d.axes]
        second = [d.backward(a) @ v[a] for a in d.axes]
        for a, b in pairs:
            both = defined(d.backward(a)) * defined(d.backward(b)) / np.sqrt(2)
            second.append(cp.multiply(both, d.backward(b) @ v[a] + d.backward(a) @ v[b]))
        return huber_norms(first, mu) + 2 * huber_norms(second, mu), []
    assert name == "roughness"
    level = mu + x + sum(d.along(a, {0: -1, 1: 1}) @ x for a in d.axes) / (2 * len(d.axes))
    bound = cp.Variable(x.size)  # |slopes|² <= bound * level, as a cone
    cone = cp.SOC(bound + level, cp.vstack([2 * slope for slope in slopes] + [bound - level]))
    return cp.sum(bound), [cone]


@dataclass(frozen=True)
class Case:
    """Blocks on a floor, blurred by an asymmetric PSF and counted."""

    shape: tuple = (12, 16)
    boundary: str = "periodic"  # or "matrix": random sums, fewer than the pixels
    regularizer: str = "tv"
    weight: float = 0.05
    peak: float = 200.0
    floor: float = 0.1
    background: float = 1.0
    spacing: tuple | None = None
    masked: bool = False
    ceiling: float = np.inf
    conserve_flux: bool = False
    seed: int = 0

    @cached_property
    def psf(self):
        taps = 0.2 + np.random.default_rng(self.seed).random((2, 3, 4)[-len(self.shape) :])
        return taps / taps.sum()

    @cached_property
    def system(self):
        if self.boundary != "matrix":
            return blur_matrix(self.psf, self.shape, self.boundary)
        pixels, random = int(np.prod(self.shape)), np.random.default_rng(self.seed)
        entries, draws = random.random((2, pixels * 3 // 4, pixels))
        return sparse.coo_array(entries * (draws < 0.04)), self.shape

    @cached_property
    def data(self):
        matrix, shape = self.system
        scene = np.full(shape, float(self.floor))
        scene[tuple(slice(n // 4, n // 2 + 1) for n in shape)] += 1
        scene[tuple(slice(n // 2, n - 2) for n in shape)] += 0.4
        mean = self.peak * (matrix @ scene.ravel()) + self.background
        counts = np.random.default_rng(self.seed).poisson(mean).astype(float).clip(0, self.ceiling)
        return counts if self.boundary == "matrix" else counts.reshape(self.shape)

    @cached_property
    def mask(self):
        return np.random.default_rng(self.seed + 1).random(self.data.shape) < 0.15 * self.masked

    def smoothing(self, smoothed):
        return 0.01 * self.data.max() if smoothed else 0.0

    def problem(self, smoothed, dtype=np.float64):
        if self.boundary == "matrix":
            operator = MatrixOperator(*self.system, dtype=dtype)
        else:
            operator = Convolution(self.psf, self.shape, self.boundary, dtype=dtype)
        names = ("weight", "regularizer", "background", "spacing", "mask", "conserve_flux")
        keywords = {name: getattr(self, name) for name in names}
        keywords["saturated"] = self.data >= self.ceiling
        return Problem(operator, self.data, smoothing=self.smoothing(smoothed), **keywords)

    def optimum(self, smoothed, at=None):
        """The least objective and its image; or, ``at`` a given image, the objective there."""
        (matrix, shape), good, scale = self.system, ~self.mask.ravel(), self.data.max()
        x = cp.Variable(matrix.shape[1], nonneg=True)
        y, b = self.data.ravel()[good] / scale, self.background / scale
        mean = matrix.tocsr()[good] @ x + b
        cut = self.data.ravel()[good] >= self.ceiling
        lit = (y > 0) & ~cut
        divergence = cp.sum(cp.kl_div(y[lit], mean[lit])) + (y == 0).astype(float) @ mean
        differences = Differences(shape, self.boundary == "periodic", self.spacing)
        mu = self.smoothing(smoothed) / scale
        penalty, constraints = regularizer(self.regularizer, x, differences, mu)
        if cut.any():  # the least divergence of any level that the mean reaches
            level = cp.Variable(cut.sum())
            divergence += cp.sum(cp.kl_div(y[cut], level))
            constraints.append(level <= mean[cut])
        if at is not None:
            constraints.append(x == at.ravel() / scale)
        elif self.conserve_flux:
            all_counted = self.boundary in ("periodic", "reflect") and not self.masked
            light = x if all_counted and not cut.any() else (mean - b)[~cut]
            constraints.append(cp.sum(light) == np.sum(y[~cut] - b))
        program = cp.Problem(cp.Minimize(divergence + self.weight * penalty), constraints)
        program.solve(solver=cp.CLARABEL, tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-7)
        assert program.status == cp.OPTIMAL
        return program.value * scale, x.value.reshape(shape) * scale


CASES = {
    "periodic": Case(),
    "open": Case(boundary="open"),
    "reflect": Case(boundary="reflect"),
    "zero counts": Case(shape=(13, 11), peak=8, floor=0, background=0, weight=0.2),
    "zero counts, open": Case(boundary="open", peak=30, floor=0, background=0.01),
    "mask": Case(boundary="reflect", masked=True, seed=1),
    "saturated": Case(boundary="open", masked=True, ceiling=150),
    "saturated, flux": Case(conserve_flux=True, weight=0.2, ceiling=170),
    "1-D": Case(shape=(40,), boundary="open"),
    "3-D": Case(shape=(4, 6, 8), spacing=(2.5, 1, 1)),
    "3-D, open": Case(shape=(4, 5, 6), boundary="open", spacing=(0.3, 0.1, 0.15), masked=True),
    "matrix": Case(boundary="matrix", weight=0.2),
    "flux": Case(conserve_flux=True, weight=0.2),
    "flux, reflect": Case(conserve_flux=True, boundary="reflect", peak=20, floor=0),
    "flux, open": Case(conserve_flux=True, boundary="open", masked=True),
    "hessian": Case(regularizer="hessian", boundary="open", spacing=(1.5, 1)),
    "hessian, 3-D": Case(regularizer="hessian", shape=(4, 5, 6), spacing=(2, 1, 1)),
    "tgv": Case(regularizer="tgv", boundary="reflect", spacing=(1, 1.5)),
    "tgv, 3-D": Case(regularizer="tgv", shape=(4, 5, 6), spacing=(2, 1, 1)),
    "roughness": Case(regularizer="roughness", boundary="open", peak=30, floor=0),
    "roughness, 3-D": Case(regularizer="roughness", shape=(4, 5, 6), spacing=(2, 1, 1)),
}
