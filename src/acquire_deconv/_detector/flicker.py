"""Measure how the lamp's brightness jumps from plane to plane of a stack.

Flicker is the same all over a plane, and is new in every plane. A specimen differs from place to
place, and the blur makes it change smoothly with depth.
"""

import numpy as np

from acquire_deconv._types import Array, Shape

_CELLS, _FEWEST_CELLS = 5, 6  # along a side; in all
_FEWEST_PLANES, _LONGEST_RUN = 8, 256
_LEAST = 0.002  # rms; less changes no result visibly
_SIGNIFICANCE = 3.0  # times the error that the cells' disagreement implies
_MOST_TRANSFER = 0.2  # of the PSF between neighbouring planes
_LONE = 4.2  # a plane that stands out by this many times the others' rms is the specimen's
_ORDER = 3  # of the differences that take out the specimen


def can_show_flicker(shape: Shape, psf: Array) -> bool:
    """Whether this is a stack whose planes are so close that a specimen cannot alternate."""
    if len(shape) < 3 or shape[0] < _FEWEST_PLANES:
        return False
    transfer = np.abs(np.fft.rfft(psf.sum(axis=(1, 2)), 16 * len(psf)))
    return bool(transfer[-len(transfer) // 4 :].max() < _MOST_TRANSFER * transfer[0])


def measure_flicker(light: Array, usable: Array) -> tuple[float, ...]:
    """The lamp's factor in each plane, or nothing if it is steady. ``light`` is 0 in the dark."""
    steps = _steps(light, usable)
    known = np.count_nonzero(~np.isnan(steps), axis=1) >= _FEWEST_CELLS
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
    runs = [
        run
        for start, stop in edges
        for run in np.array_split(np.arange(start, stop), 1 + (stop - start) // _LONGEST_RUN)
        if len(run) >= _ORDER
    ]
    if sum(len(run) - _ORDER + 1 for run in runs) < _FEWEST_PLANES - _ORDER:
        return ()
    bends = np.concatenate([np.diff(steps[run], _ORDER - 1, axis=0) for run in runs])
    common, error = _common(bends)
    # The median leaves alone a specimen that is brighter in a plane or two.
    if np.median(np.abs(common) / error) < 0.67 * _SIGNIFICANCE:
        return ()
    logs = np.zeros(len(light))
    for run, part in zip(runs, _white_part(common, [len(run) + 1 for run in runs]), strict=True):
        logs[run[0] : run[-1] + 2] = part
    sizes = np.sort(np.abs(logs[logs != 0]))
    if logs.std() < _LEAST or sizes[-1] > _LONE * np.sqrt(np.mean(sizes[:-2] ** 2)):
        return ()
    return tuple((np.exp(logs) / np.exp(logs).mean()).tolist())


def _steps(light: Array, usable: Array) -> Array:
    """In each cell, the logarithm of each plane over the one before; NaN where it is not known."""

    def sums(plane: Array) -> Array:
        for axis, length in enumerate(plane.shape):
            starts = np.unique(np.arange(_CELLS) * length // _CELLS)
            plane = np.add.reduceat(plane, starts, axis, np.float64)
        return plane.ravel()

    steps = []
    for z in range(len(light) - 1):
        both = usable[z] & usable[z + 1]
        before, after = (sums(np.where(both, plane, 0)) for plane in light[z : z + 2])
        known = (before > 0) & (after > 0) & (sums(both) > 0.3 * both.size / before.size)
        steps.append(np.log(np.divide(after, before, out=np.full_like(after, np.nan), where=known)))
    return np.array(steps)


def _common(bends: Array) -> tuple[Array, Array]:
    """What the cells share in each plane, and its standard error. Calm cells count for more."""
    known = ~np.isnan(bends)
    bends = np.where(known, bends, 0)
    weights = 1.0 * known
    for _ in range(4):
        total = np.maximum(weights.sum(axis=1), 1e-30)
        common = (weights * bends).sum(axis=1) / total
        misses = known * (bends - common[:, None]) ** 2
        variances = misses.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        weights = known / (variances + np.quantile(variances[known.any(axis=0)], 0.25) + 1e-12)
    return common, 1 / np.sqrt(total)


def _white_part(differences: Array, lengths: list[int]) -> list[Array]:
    """Of runs of planes with these differences, the part that is new in every plane.

    The rest has differences that are themselves white. Their ratio is the likeliest one.
    """
    systems = [
        np.linalg.svd(np.diff(np.eye(n), _ORDER, axis=0), full_matrices=False) for n in lengths
    ]
    parts = np.split(differences, np.cumsum([n - _ORDER for n in lengths])[:-1])
    modes = [u.T @ part for (u, _, _), part in zip(systems, parts, strict=True)]
    ratios = np.logspace(-6, 3, 37)
    variances = np.concatenate([s for _, s, _ in systems]) ** 2 + ratios[:, None]
    misfit = np.log(np.mean(np.concatenate(modes) ** 2 / variances, axis=1) + 1e-300)
    ratio = ratios[np.argmin(misfit + np.log(variances).mean(axis=1))]
    return [
        v.T @ (mode * s / (s**2 + ratio)) for (_, s, v), mode in zip(systems, modes, strict=True)
    ]
