"""A PSF that varies with position: a few basis PSFs, mixed by smooth weights."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from acquire_deconv._errors import InputError
from acquire_deconv._field import grids, stored
from acquire_deconv._field.basis import few_basis_psfs, on_a_grid
from acquire_deconv._types import Array, Shape

_ROUNDING = 1e-5


class Field:
    """A PSF that varies with position. It is accepted wherever a PSF is.

    A point at p is blurred by ``sum(weight[k](p) * basis[k])``, which is nowhere negative and sums
    to 1. The weights are linear between the nodes of a grid, and constant beyond it.

    Parameters
    ----------
    psfs : array_like
        PSFs of one shape, each centred at index ``shape // 2``. Each is scaled to sum 1.
    positions : array_like
        Where each holds: one row for each PSF, in pixels of the image, in the order of its axes.
        The points of a grid are interpolated linearly, and others by a thin-plate spline. Along an
        axis on which they all agree, the PSF does not vary.
    tolerance : float
        The share of a PSF's light that may be misplaced for the sake of a smaller basis. Each
        basis PSF costs one convolution.

    Attributes
    ----------
    basis : ndarray
        The basis PSFs, along the first axis.
    mean : ndarray
        The average PSF.

    Examples
    --------
    >>> from acquire_deconv.psf import fwhm, gaussian
    >>> sharp, soft = (gaussian(sigma, shape=(15, 15)) for sigma in (1.2, 1.6))
    >>> field = Field([sharp, soft], [(0, 0), (0, 500)])
    >>> [round(fwhm(field.at((80, x)))[0], 1) for x in (0, 250, 500)]
    [2.8, 3.1, 3.8]
    """

    basis: Array
    _weights: Array  # for each basis PSF, at each node
    _nodes: tuple[Array, ...]  # for each axis, rising

    def __init__(self, psfs: ArrayLike, positions: ArrayLike, *, tolerance: float = 0.01) -> None:
        values, places = _numbers("psfs", psfs), _numbers("positions", positions)
        if not 2 <= values.ndim <= 4 or not values.size:
            raise InputError(f"psfs must list PSFs of 1 to 3 axes, not have shape {values.shape}")
        if places.shape != (len(values), values.ndim - 1):
            raise InputError(
                f"positions must have one row of {values.ndim - 1} for each of the {len(values)} "
                f"PSFs, not the shape {places.shape}"
            )
        if len(np.unique(places, axis=0)) < len(places):
            raise InputError("two PSFs have the same position")
        if not 0 <= tolerance < 1:
            raise InputError(f"tolerance must be a share from 0 to 1, not {tolerance!r}")
        rows = values.reshape(len(values), -1)
        if not (rows.max(axis=1) > 0).all() or (rows.min(axis=1) < -_ROUNDING * rows.max(1)).any():
            raise InputError("each of psfs must hold light and have no negative value")
        self._nodes, rows = on_a_grid(rows, places)
        basis, weights = few_basis_psfs(rows, tolerance)
        self.basis = basis.reshape(-1, *values.shape[1:])
        self._weights = weights.reshape(-1, *map(len, self._nodes))

    @classmethod
    def _of(cls, basis: Array, weights: Array, nodes: Sequence[Array]) -> Self:
        field = object.__new__(cls)
        field.basis, field._weights, field._nodes = basis, weights, tuple(nodes)
        return field

    @property
    def mean(self) -> Array:
        return np.tensordot(self._weights.reshape(len(self.basis), -1).mean(axis=1), self.basis, 1)

    def at(self, position: ArrayLike) -> Array:
        """The PSF of a point at this position, in pixels of the image."""
        place = _numbers("position", position).ravel()
        if place.size != len(self._nodes):
            raise InputError(f"position needs {len(self._nodes)} numbers, not {place.size}")
        weights = [each.item() for each in self._maps(place[:, None])]
        mixed: Array = np.maximum(np.tensordot(weights, self.basis, 1), 0)
        return mixed

    def _maps(self, coordinates: Sequence[Array] | Array, dtype: Any = np.float64) -> list[Array]:
        """Each basis PSF's weights on a grid; of length 1 along an axis where they are constant."""
        maps = list(self._weights.astype(dtype))
        for axis, (nodes, wanted) in enumerate(zip(self._nodes, coordinates, strict=True)):
            if len(nodes) > 1:
                tents = np.array([np.interp(wanted, nodes, one) for one in np.eye(len(nodes))])
                spread = (np.tensordot(each, tents.astype(dtype), (axis, 0)) for each in maps)
                maps = [np.ascontiguousarray(np.moveaxis(each, -1, axis)) for each in spread]
        return maps

    def _places(self, count: int) -> Array:
        """A grid over all nodes, with so many points along each axis that varies."""
        axes = [np.linspace(at[0], at[-1], count if len(at) > 1 else 1) for at in self._nodes]
        return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))

    def _parts(self) -> list[Array]:
        return [self.basis, self._weights, *self._nodes]

    def _seen_from(self, origin: Shape) -> Self:
        """The field in the pixels of a block that begins at ``origin``."""
        nodes = [along - start for along, start in zip(self._nodes, origin, strict=True)]
        return self._of(self.basis, self._weights, nodes)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the field to a ``.npz`` file, whole or not at all."""
        stored.write(Path(path), self.mean, (self.basis, self._weights, self._nodes), overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote, or a FITS grid from STPSF or in the STDPSF format."""
        if Path(path).suffix.lower() == ".npz":
            return cls._of(*stored.read(Path(path)))
        return cls(*grids.read(Path(path)))

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("this takes one PSF, not a Field; give it field.at(position) or .mean")

    def __repr__(self) -> str:
        return f"<Field of {len(self.basis)} basis PSFs of shape {self.basis.shape[1:]}>"


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        array = np.asarray(values).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in rows of one shape") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values")
    return array
