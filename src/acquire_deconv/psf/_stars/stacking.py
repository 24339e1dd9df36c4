"""Improve the template by what is left about its sources once all of them are subtracted."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from acquire_deconv._types import Array
from acquire_deconv.psf._grid import offsets
from acquire_deconv.psf._stars.haze import joint_profiles
from acquire_deconv.psf._stars.photometry import Source
from acquire_deconv.psf._stars.template import (
    ANGLES,
    Template,
    interpolation,
    lateral_points,
    stretch,
    tents,
)
from acquire_deconv.psf._stars.wings import without_noise

MOST_STACKED = 30  # the fainter ones add time and little else
_CORE = 1.5  # FWHM; further out, light on one side only is a neighbour's
_OUTLIER = 3.0  # standard deviations


def improved(template: Template, sources: Sequence[Source], gain: float) -> tuple[Template, float]:
    """Return the next template from sources, best first, and the relative error of its light."""
    stacked = zip(
        *(_left_over(template, source, gain) for source in sources[:MOST_STACKED]), strict=True
    )
    left, weights, spreads = map(np.array, stacked)
    trusted = weights
    for _ in range(3):
        total = np.maximum(trusted.sum(axis=0), 1e-20)
        shares = trusted / total
        mean = (shares * left).sum(axis=0)
        trusted = weights / np.maximum(np.abs(left - mean) / (_OUTLIER * spreads), 1) ** 2
    table = template.table + mean
    # How far each source pulls the mean shows the errors that photon noise does not explain.
    pulls = shares * (left - mean)

    ring_weights = total.sum(axis=1)
    ring_shares = total / ring_weights[:, None]
    profiles = template.table.mean(axis=1) + (ring_shares * mean).sum(axis=1)
    # Where few sources see a cell, it stays as its ring is.
    seen = np.minimum(ANGLES * ring_shares * 2, 1)
    structure = _significant(seen * (table - profiles[:, None]), 1 / ring_weights, seen * pulls)
    if table.shape[2] > 1:
        clean, doubt = joint_profiles(template, sources, gain)
    else:
        ring_pulls = (pulls * ring_shares).sum(axis=(2, 3))
        covariance = np.diag(1 / np.maximum(ring_weights[:, 0], 1)) + ring_pulls.T @ ring_pulls
        clean, doubt = without_noise(template, profiles, covariance[None])
    # No side of a ring is darker than dark. Clipped later, such structure would add light.
    structure *= np.minimum(clean / np.maximum(-structure.min(axis=1), 1e-20), 1)[:, None]
    return Template(clean[:, None] + structure), doubt


def _significant(structure: Array, variances: Array, pulls: Array) -> Array:
    """Keep of each angular harmonic what stands above the noise in the rings and planes near it."""
    harmonics = np.fft.rfft(structure, axis=1) / ANGLES
    scatter = sum(np.abs(np.fft.rfft(each, axis=1) / ANGLES) ** 2 for each in pulls)
    power = np.abs(harmonics) ** 2 / np.maximum(variances[:, None], scatter)
    power = ndimage.uniform_filter(power, (3, 1, 3))
    harmonics *= np.maximum(1 - 4 / np.maximum(power, 1), 0)
    harmonics[:, [0, -1]] = harmonics[0] = 0
    return np.fft.irfft(harmonics * ANGLES, axis=1)


def _left_over(template: Template, source: Source, gain: float) -> tuple[Array, Array, Array]:
    """In each cell, for a source of height 1: the residual, its weight, and its usual spread."""
    left, weights, pixels = _in_cells(template, source, gain)
    variances = np.minimum(pixels, 1) / np.maximum(weights, 1e-20)
    radii = np.broadcast_to(template.radii[:, None], left.shape[:2])
    seen = weights.any(axis=2)
    far = seen & (radii >= 0.5 * radii[seen].max())
    left -= _sky(template.cells, left, weights, far)

    # A galaxy or a nebula makes the sky uneven, and says as much against this source as noise.
    around = np.where(weights > 0, left, np.nan)[template.radii > _CORE]
    bends = np.abs(around - np.roll(around, ANGLES // 4, axis=1))
    bends = bends[np.isfinite(bends)]
    uneven = float(np.median(bends)) ** 2 if bends.size else 0.0
    spreads = np.sqrt(variances + uneven)

    # Only what stands out from that sky is a neighbour: to cut its crests would deepen the wings.
    model = source.height * np.abs(template.table)
    usual = np.maximum(np.median(left, axis=1, keepdims=True), np.roll(left, ANGLES // 2, axis=1))
    stray = (left - usual > _OUTLIER * spreads + model) & (radii > _CORE)[..., None]
    weights *= ~ndimage.maximum_filter(stray, (3, 3, 1), mode=("nearest", "wrap", "nearest"))
    weights /= 1 + 4 * uneven * weights
    scaled = left / source.height, weights * source.height**2
    return *scaled, spreads / source.height


def _in_cells(template: Template, source: Source, gain: float) -> tuple[Array, Array, Array]:
    """The mean residual and the weight in each cell, and how many pixels it covers."""
    patch, box = source.patch, source.box(template)
    y, x, z = source.offsets(box)
    weights = patch.weights(box, patch.light[box], gain).reshape(-1, len(z))
    residuals = (patch.values[box] - patch.light[box]).reshape(-1, len(z))
    pixels = template.areas * np.exp(source.shape[:2].sum()) / ANGLES
    pixels = np.repeat(pixels, ANGLES)[:, None].astype(np.float32)
    # A cell larger than a pixel gathers the pixels in it, and a smaller one reads between them.
    gather = template.shares(lateral_points(source.shape, y, x)).T
    rows, columns = (template.cells.reshape(-1, 2) @ stretch(source.shape) - (y[0], x[0])).T
    read = tents(rows, columns, (len(y), len(x)))
    good = patch.good[box].reshape(-1, len(z)).astype(np.float32)
    sums, weights, covered = (
        np.where(pixels > 1, gather @ each, pixels * (read @ each))
        for each in (weights * residuals, weights, good)
    )
    means = sums / np.maximum(weights, 1e-20)
    weights *= covered > 0.4 * pixels

    places = offsets(template.table.shape[2]) * np.exp(source.shape[3]) - z[0]
    along = interpolation(len(z), places).T
    weights = (weights * ndimage.minimum_filter1d(weights > 0, 3))[:, along.argmax(axis=0)]
    size = template.table.shape
    return (
        (means @ along).reshape(size),
        (weights * along.any(axis=0)).reshape(size),
        pixels.reshape(*size[:2], 1),
    )


def _sky(cells: Array, left: Array, weights: Array, far: Array) -> Array:
    """A level for each plane and one slope, fitted to the far cells that hold no neighbour."""
    values, trusted = left[far], weights[far]
    tilt, sky = np.zeros((*far.shape, 1)), np.zeros(1)
    for _ in range(4):
        sky = (trusted * (values - tilt[far])).sum(axis=0) / (trusted.sum(axis=0) + 1e-20)
        root = np.sqrt(trusted.sum(axis=1) + 1e-20)
        design = np.column_stack([cells[far], np.ones(len(root))]) * root[:, None]
        slope = np.linalg.lstsq(design, (trusted * (values - sky)).sum(axis=1) / root)[0]
        tilt = (cells @ slope[:2] + slope[2])[..., None]
        misfit = np.abs(values - sky - tilt[far]) * np.sqrt(weights[far])
        usual = max(1.5 * float(np.median(misfit[weights[far] > 0])), 1)
        trusted = weights[far] / np.maximum(misfit / (2 * usual), 1) ** 4
    return np.asarray(sky + tilt)
