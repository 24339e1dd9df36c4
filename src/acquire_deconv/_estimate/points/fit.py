"""Fit points to the data by Gauss-Newton steps, neighbours together."""

from dataclasses import replace

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._estimate.points.model import PointModel
from acquire_deconv._estimate.points.table import Points, flat_indices, neighbours
from acquire_deconv._kernels.parallel import share_out
from acquire_deconv._types import Array, Map
from acquire_deconv.model._likelihood import Likelihood

_LONGEST_STEP = 0.6  # in sigmas of the PSF's core, or in its variances
_DAMPING = 0.002  # keeps two points at one place from making the equations singular
_TINY = 1e-30
_FEW_UNKNOWNS = 256  # up to here a dense solver is the quicker, and needs no import


class PointFit:
    """Weighted least squares on a stamp round each point. ``gain`` is a photon in the data's unit.

    The light under a point is either given or a free quadratic of the stamp's own, which the
    equations are projected clear of.
    """

    def __init__(self, model: PointModel, data: Likelihood, gain: float) -> None:
        self.model, self.data, self.gain = model, data, gain
        across = model.offsets / np.maximum(model.reach, 1)
        first, second = model.entries
        terms = [across[:, :1] ** 0, across[:, model.axes], across[:, first] * across[:, second]]
        self._quadratics = np.hstack(terms).T.astype(data.counts.dtype)
        self._round = np.square(across).sum(axis=1) <= 1.25
        self._spread = slice(1 + len(model.axes), None)  # among a point's parameters

    def step(
        self, points: Points, usual: Array, leeway: Array, light: Array, ground: Array | None
    ) -> Points:
        """Spreads are drawn to ``usual``, within ``leeway``. ``light`` is that of all points."""
        batches = self.model.batches(self._by_groups(points))

        def step_of(rows: Array) -> Points:
            return self._step(points[rows], usual, leeway[rows], light, ground)

        return Points.joined(*share_out(step_of, batches))

    def _by_groups(self, points: Points) -> Array:
        """The rows in an order that keeps close neighbours in one batch."""
        rows = np.arange(len(points))
        if len(self.model.batches(rows)) == 1:
            return rows
        from scipy import sparse

        pairs = neighbours(points.position, 1.5 * self.model.fwhm)
        links = sparse.coo_array((np.ones(len(pairs[0])), pairs), (len(rows),) * 2)
        return np.lexsort((points.position[:, 0], sparse.csgraph.connected_components(links)[1]))

    def _step(
        self, points: Points, usual: Array, leeway: Array, light: Array, ground: Array | None
    ) -> Points:
        model, data, spread = self.model, self.data, self._spread
        index, inside = flat_indices(points.pixel + model.to_core, model.offsets, light.shape)

        def stamps(values: Map) -> Array:
            return np.asarray(np.take(values, index) if np.ndim(values) else values, light.dtype)

        seen = (stamps(data.weights) * (inside & self._round)).astype(light.dtype)
        own, rest = np.maximum(stamps(light), 0), stamps(data.counts) - stamps(light)
        level = np.sum(seen * rest, axis=1) / np.maximum(seen.sum(axis=1), _TINY)
        variance = self.gain * (own + np.maximum(level, 0.05 * self.gain)[:, None])
        weights = seen / (variance + seen * np.square(_tuned.POINT_MODEL_ERROR * own))
        slopes = model.derivatives(points)
        both = np.concatenate([slopes, (rest - stamps(data.background))[:, None]], axis=1)
        if ground is None:
            beneath = self._quadratics_of(both, weights)
            both -= beneath @ self._quadratics
        else:
            beneath = np.zeros((*both.shape[:2], len(self._quadratics)))
            both[:, -1] -= stamps(ground)
        clear, residual = both[:, :-1], both[:, -1]
        tests = clear * weights[:, None]
        products = (tests @ both.swapaxes(1, 2)).astype(np.float64)
        normal, pull = products[..., :-1], products[..., -1]
        signal_to_noise = np.sqrt(np.maximum(normal[:, 0, 0], _TINY))
        normal += np.diag([0.01, *[1.0] * (len(pull.T) - 1)])  # for points that are barely seen
        inverse = np.linalg.inv(normal)
        alone = inverse @ pull[..., None]

        # What is left if each point alone takes its best step, its spread being free.
        left = residual - (alone.swapaxes(1, 2).astype(light.dtype) @ clear)[:, 0]
        pixels = np.count_nonzero(seen, axis=1)
        excess = np.sum(weights * left**2, axis=1) - pixels - 2 * np.sqrt(2 * pixels)
        clutter = np.sqrt(excess.clip(0) / np.maximum(weights.sum(axis=1), _TINY))
        curved = (beneath[:, -1] - np.sum(alone * beneath[:, :-1], axis=1))[:, spread]
        bend = np.ptp(curved @ self._quadratics[spread, self._round], axis=1)
        peak = np.maximum((slopes[:, 0] * (seen > 0)).max(axis=1), _TINY).astype(np.float64)
        core = slopes[:, 0].clip(0) / peak[:, None]
        wrong = np.sum(core * (seen * residual**2 - 1.5 * variance * (seen > 0)), axis=1)
        misfit = np.sqrt(wrong.clip(0) / np.maximum(np.sum(core * seen * own**2, axis=1), _TINY))

        np.einsum("nii->ni", normal)[:, spread] += leeway[:, None] ** -2
        pull[:, spread] -= (points.spread - usual)[:, *model.entries] / leeway[:, None] ** 2
        step = self._together(points, normal, pull, tests, slopes)
        moved = self._moved(points, step)
        growth = moved.flux / points.flux
        return replace(
            moved,
            free_spread=self._widened(points, alone[:, spread, 0]),
            spread_error=np.sqrt(np.abs(np.einsum("nii->ni", inverse)[:, spread]).max(axis=1)),
            signal_to_noise=signal_to_noise * growth,
            clutter=clutter / (peak * growth),
            bend=bend / (peak * growth),
            misfit=misfit,
            unsettled=np.abs(step).max(axis=1) > np.maximum(1 / signal_to_noise, _tuned.SETTLED),
        )

    def _quadratics_of(self, stamps: Array, weights: Array) -> Array:
        """The coefficients that fit each stamp of each point best."""
        weighted = weights[:, None] * self._quadratics
        normal = (weighted @ self._quadratics.T).astype(np.float64)
        normal += 1e-6 * np.eye(len(self._quadratics)) * (normal[:, :1, :1] + _TINY)
        found = np.linalg.solve(normal, weighted @ stamps.swapaxes(1, 2))
        return found.swapaxes(1, 2).astype(stamps.dtype)

    def _together(
        self, points: Points, normal: Array, pull: Array, tests: Array, slopes: Array
    ) -> Array:
        """Solve the equations, in which each point's step changes its neighbours' residuals."""
        reach, (count, size) = self.model.reach, pull.shape
        rows, columns = neighbours(points.pixel, 1.3 * np.maximum(reach, 1))
        normal = normal * (1 + _DAMPING * np.eye(size))
        if not len(rows):
            return np.linalg.solve(normal, pull[..., None])[..., 0]
        blocks = [normal]
        for part in self.model.batches(np.arange(len(rows))):
            mine, theirs = rows[part], columns[part]
            apart = points.pixel[mine] - points.pixel[theirs] + reach
            index, shared = flat_indices(apart, self.model.offsets, tuple(2 * reach + 1))
            blocks.append(tests[mine] * shared[:, None] @ slopes[theirs[:, None], :, index])
        rows, columns = np.r_[:count, rows], np.r_[:count, columns]
        return _solve_blocks(np.concatenate(blocks), rows, columns, pull)

    def _moved(self, points: Points, step: Array) -> Points:
        """By as much of the step as the linearisation can be trusted for."""
        model = self.model
        step = step / np.maximum(np.abs(step[:, 1:]).max(axis=1) / _LONGEST_STEP, 1)[:, None]
        growth = np.clip(1 + step[:, 0], 0.3, 3)
        step /= np.maximum(growth, 1)[:, None]
        position = points.position.copy()
        position[:, model.axes] += step[:, 1 : self._spread.start] * model.sigma[model.axes]
        spread = model.bounded(self._widened(points, step[:, self._spread]))
        return replace(points, position=position, flux=points.flux * growth, spread=spread)

    def _widened(self, points: Points, change: Array) -> Array:
        spread, (first, second) = points.spread.copy(), self.model.entries
        spread[:, first, second] = spread[:, second, first] = spread[:, first, second] + change
        return spread


def _solve_blocks(blocks: Array, rows: Array, columns: Array, right: Array) -> Array:
    """Linear equations whose matrix is given by square blocks and their places."""
    count, size = right.shape
    if right.size <= _FEW_UNKNOWNS:
        dense = np.zeros((count, size, count, size))
        dense[rows, :, columns] = blocks
        return np.linalg.solve(dense.reshape(right.size, -1), right.ravel()).reshape(count, size)
    from scipy.sparse import bsr_array, linalg

    order = np.argsort(rows, kind="stable")
    starts = rows[order].searchsorted(np.arange(count + 1))
    matrix = bsr_array((blocks[order], columns[order], starts))
    return np.asarray(linalg.spsolve(matrix.tocsc(), right.ravel())).reshape(count, size)
