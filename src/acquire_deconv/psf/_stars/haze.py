"""The profiles of a stack's planes, fitted to all its beads at once.

Out of focus the beads' light overlaps, so no bead has a sky of its own to be measured against.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander2d
from scipy import ndimage, special

from acquire_deconv._types import Array
from acquire_deconv.psf._stars.photometry import Patch, Source
from acquire_deconv.psf._stars.template import Template, lateral_points
from acquire_deconv.psf._stars.wings import without_noise

# Steps are sized as if all beads lay in one plane. That holds least where their haze cancels, so
# this share of the curvature that each has alone is added, which keeps the steps from swinging.
_DAMPING, _STEPS = 0.3, 4
# Of the beads' weight. In a plane that less of it reaches, the others' misfit would pass for light.
_BARELY_SEEN = 0.05
# Clumps, and beads outside the frame, leave stray light that changes over so many FWHM. It is seen
# in focus only, where it is weakest, so its variance is raised. Both are set on benchmarks/stars.
_STRAY_REACH, _STRAY_MARGIN = 4, 10


def joint_profiles(template: Template, used: Sequence[Source], gain: float) -> tuple[Array, float]:
    """Return the profiles, and the standard error of their light as a share of it."""
    patches = dict.fromkeys(source.patch for source in used)
    systems = [_LeastSquares(template, patch, used, gain) for patch in patches]
    normal = np.sum([system.normal for system in systems], axis=0)
    covariance = np.linalg.inv(normal + np.diag(1e-5 * normal.diagonal() + 1))
    seen = np.mean([system.seen for system in systems], axis=0)
    is_seen = seen > _BARELY_SEEN
    seen = np.where(is_seen, seen, 1e-12)
    errors = covariance / seen[:, None, None] + _stray_light(template, systems, used)
    profiles = start = template.table.mean(axis=1)
    for _ in range(_STEPS):
        pull = sum(system.pull(profiles - start) for system in systems)
        moved = profiles + covariance @ pull * is_seen / seen
        profiles, doubt = without_noise(template, moved, errors)
    # Two planes are guessed past the last that is seen, so that a spline can reach that one.
    return profiles * ndimage.maximum_filter1d(is_seen, 5), doubt


class _LeastSquares:
    """One patch's residuals as a linear function of the profiles. Each plane has its own level."""

    def __init__(
        self, template: Template, patch: Patch, used: Sequence[Source], gain: float
    ) -> None:
        from scipy import sparse

        residuals, weights = _residuals(patch, used, gain)
        self._residuals, self._weights = residuals.reshape(weights.size, -1), weights.ravel()
        self.unevenness = _unevenness(_in_focus(residuals, patch, used), weights, patch.width[:2])
        offsets = [source.offsets((slice(None),) * 3) for source in patch.sources]
        each = list(zip(patch.sources, offsets, strict=True))
        rings = [
            np.float32(source.height) * template.ring_shares(lateral_points(source.shape, y, x))
            for source, (y, x, _) in each
        ]
        self._rings = sparse.hstack(rings, format="csr")
        self._planes = np.array([template.along(z * np.exp(-s.shape[3])) for s, (*_, z) in each])
        together = self._rings @ np.tile(np.eye(len(template.table), dtype="f4"), (len(each), 1))
        self.normal = self._curvature(together) + _DAMPING * sum(map(self._curvature, rings))
        heights = np.array([source.height for source in patch.sources])
        self.seen = np.average(np.abs(self._planes).sum(axis=2), 0, heights**2 + 1e-12)

    def _curvature(self, design: Any) -> Array:
        weighted = design.T * self._weights.astype(np.float64)
        sums = weighted.sum(axis=1)
        return np.asarray(weighted @ design - np.outer(sums, sums) / self._weights.sum())

    def pull(self, change: Array) -> Array:
        """The way downhill, after this change of the profiles."""
        added = change.astype(np.float32) @ self._planes
        left = self._residuals - self._rings @ np.concatenate(added)
        left -= self._weights @ left / self._weights.sum()
        gathered = (self._rings.T @ (self._weights[:, None] * left)).reshape(added.shape)
        return np.asarray(np.einsum("srz,spz->rp", gathered, self._planes, optimize=True))


def _stray_light(
    template: Template, systems: Sequence[_LeastSquares], used: Sequence[Source]
) -> Array:
    """For each plane, the covariance of its rings' means that a smooth, random sky brings."""
    found, noise = np.mean([system.unevenness for system in systems], axis=0)
    planes, radii = template.table.shape[2], template.radii / _STRAY_REACH
    variances = np.full(planes, max(found - 2 * noise, 0.0))
    # All planes take their far wings from the focus, so there it pays to doubt more.
    variances[planes // 2 - 1 : planes // 2 + 2] = found
    variances *= _STRAY_MARGIN / sum(source.height**2 for source in used)
    alike = np.exp(-0.5 * (radii - radii[:, None]) ** 2) * special.i0e(radii * radii[:, None])
    return np.asarray(np.multiply.outer(variances, alike))


def _unevenness(bare: Array, weights: Array, width: Array) -> tuple[float, float]:
    """The variance of the smoothed residuals in focus, and what noise alone would give."""
    sums, totals = (ndimage.gaussian_filter(weights * each, width) for each in (bare, 1))
    found = np.average((sums / (totals + 1e-20)) ** 2, weights=weights)
    return float(found), float(1 / (3 * 4 * np.pi * width.prod() * weights.mean()))


def _in_focus(values: Array, patch: Patch, used: Sequence[Source]) -> Array:
    """The mean of the three planes in which the beads are sharpest."""
    focus = round(np.median([each.position[2] for each in used if each.patch is patch]))
    return np.asarray(values[..., max(focus - 1, 0) : focus + 2].mean(axis=2))


def _bare_sky(residuals: Array, patch: Patch, used: Sequence[Source]) -> Array:
    """The sky is the same in all planes, and is seen best where the beads put least light on it.

    That is far from focus if the microscope cuts sections, and else between the beads in focus.
    """
    seen, modelled = patch.values.mean(axis=(0, 1)), patch.light.mean(axis=(0, 1))
    brightest = _in_focus(modelled[None, None], patch, used).item()
    fall = _in_focus(seen[None, None], patch, used).item() - seen
    dark = (modelled < 0.15 * brightest) & (fall > 0.7 * brightest)
    if dark.sum() > len(dark) / 4:
        return np.asarray(residuals[..., dark].mean(axis=2))
    return _in_focus(residuals, patch, used)


def _residuals(patch: Patch, used: Sequence[Source], gain: float) -> tuple[Array, Array]:
    """The residuals less the sky, and a weight for each (y, x)."""
    residuals = patch.values - patch.light
    weights = patch.weights(..., patch.light.max(axis=2, keepdims=True) / 2, gain).mean(axis=2)
    for source in set(patch.sources) - set(used):
        weights[source.window[:2]] *= 1e-3
    bare = _bare_sky(residuals, patch, used)
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in bare.shape), indexing="ij")
    terms = legvander2d(y, x, (2, 2)).reshape(bare.size, -1)
    weighted = terms.T * weights.ravel()
    sky = terms @ np.linalg.lstsq(weighted @ terms, weighted @ bare.ravel())[0]
    residuals -= sky.reshape(*bare.shape, 1)
    residuals -= np.tensordot(weights / weights.sum(), residuals, 2)
    residuals *= patch.good
    # Dirt and beads that were not found stand out in some plane.
    misfit = np.abs(ndimage.uniform_filter(residuals, (5, 5, 3))).max(axis=2) * np.sqrt(weights)
    weights /= np.maximum(misfit / max(2 * float(np.median(misfit)), 0.5), 1) ** 2
    return residuals, weights.astype(np.float32)
