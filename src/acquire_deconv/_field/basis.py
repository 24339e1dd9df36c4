"""From PSFs at known positions, one to a row, to a few basis PSFs with weights on a grid."""

from math import prod

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array

# Along each axis, for scattered positions, by the number of axes that vary. Linear steps between
# so many nodes follow a parabola to 0.4% of its range in a plane, and to 1.6% in a volume.
_NODES = {2: 17, 3: 9}


def on_a_grid(psfs: Array, positions: Array) -> tuple[tuple[Array, ...], Array]:
    """The nodes along each axis, and the PSF at each of their crossings, in C order."""
    psfs = _lit(psfs)
    nodes = tuple(np.unique(along) for along in positions.T)
    if prod(map(len, nodes)) == len(positions):
        return nodes, psfs[np.lexsort(positions.T[::-1])]
    from scipy.interpolate import RBFInterpolator

    varies = np.ptp(positions, axis=0) > 0
    known = positions[:, varies]
    if np.linalg.matrix_rank(known - known[0]) < known.shape[1]:
        raise InputError("the positions lie on one slanting line or plane; add a PSF off it")
    counts = np.where(varies, _NODES[known.shape[1]], 1)
    nodes = tuple(np.linspace(a[0], a[-1], n) for a, n in zip(nodes, counts, strict=True))
    crossings = np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, len(nodes))
    return nodes, _lit(RBFInterpolator(known, np.eye(len(known)))(crossings[:, varies]) @ psfs)


def few_basis_psfs(psfs: Array, tolerance: float, most: int | None = None) -> tuple[Array, Array]:
    """The fewest PSFs whose mixtures come within ``tolerance`` of all, and their weights in each.

    The principal components are found with each pixel weighed as photon noise weighs it. What
    their truncation leaves negative is made up in all PSFs alike, so that no mixture is negative.
    """
    from scipy.linalg import qr

    mean = psfs.mean(axis=0)
    changes = psfs - mean
    scaled = changes / np.sqrt(mean + 1e-9 * mean.max())
    powers, scores = (part[..., ::-1] for part in np.linalg.eigh(scaled @ scaled.T))
    rank = int(np.count_nonzero(powers > 1e-14 * max(powers[0], 1)))
    for kept in range(rank + 1)[:most]:
        near = mean + scores[:, :kept] @ (scores[:, :kept].T @ changes)
        near += np.maximum(-near.min(axis=0), 0)
        near /= near.sum(axis=1, keepdims=True)
        if np.abs(near - psfs).sum(axis=1).max() <= tolerance:
            break
    # The most unlike of them span the rest with small weights, and are PSFs themselves.
    places = np.vstack([np.full(len(psfs), len(psfs) ** -0.5), scores[:, :kept].T])
    corners = qr(places, mode="r", pivoting=True)[1][: kept + 1]
    return near[corners], np.linalg.solve(places[:, corners], places)


def _lit(psfs: Array) -> Array:
    positive = np.maximum(psfs, 0)
    return np.asarray(positive / positive.sum(axis=1, keepdims=True))
