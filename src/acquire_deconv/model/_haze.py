"""A stack's blur in two parts: a core at full resolution, and a smooth haze on a coarse grid."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from acquire_deconv._kernels import coarse, padding
from acquire_deconv._types import Array, Map, Shape
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._convolution import Convolution
from acquire_deconv.model._operators import Operator


@dataclass(frozen=True, eq=False)
class Haze:
    """The light in cells of ``steps`` pixels along y and x; a point lies at ``center``.

    More than ``axial_margin`` planes from the stack, the scene is taken as dark.
    """

    values: Array
    center: Shape
    steps: tuple[int, int]
    axial_margin: int

    @classmethod
    def of(cls, psf: Array, center: Shape, steps: tuple[int, int], axial_margin: int) -> Self:
        """From the light at full resolution. Its total and its centroid are kept."""
        places = zip(psf.shape[1:], center[1:], steps, strict=True)
        links = [_links(length, at, step, psf.dtype) for length, at, step in places]
        values = np.empty((len(psf), *map(_node_count, links)), psf.dtype)
        coarse.gather(np.ascontiguousarray(psf), links[0], links[1], values)
        nodes = (int(each.nodes[at]) for each, at in zip(links, center[1:], strict=True))
        return cls(values, (center[0], *nodes), steps, axial_margin)

    def within(self, reaches: Shape) -> Self:
        """With the light from further along y and x moved in to these distances, in cells."""
        values, center = self.values, list(self.center)
        for axis, reach in enumerate(reaches, start=1):
            first, last = max(center[axis] - reach, 0), center[axis] + reach
            starts = np.arange(first, min(last + 1, values.shape[axis]))
            values = np.add.reduceat(values, np.where(starts > first, starts, 0), axis)
            center[axis] -= first
        return replace(self, values=values, center=tuple(center))


class HazyBlur(Blur):
    """``core`` plus ``haze``, with open edges. The margins are the core's.

    Past them along y and x, the haze comes from a scene that goes on as it is at their rim.
    """

    def __init__(self, core: Convolution, haze: Haze) -> None:
        core._bound_margins(haze.axial_margin)
        super().__init__(core.image_shape, core.data_shape, core.dtype)
        self.psf, self.center, self.boundary = core.psf, core.center, core.boundary
        self._is_compiled = core._is_compiled
        self.frame, self._core, self._haze = core.frame, core, haze

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (copy(self._core), self._haze)

    def _with_psf(self, change: Callable[[Array], Array]) -> Self:
        changed = type(self)(self._core._with_psf(change), self._haze)
        changed._coarse = self._coarse  # the haze is smooth already
        return changed

    def _borrow_work(self, other: Self) -> None:
        self._core._borrow_work(other._core)

    def _counted_light(self, weights: Map) -> float:
        return Operator._counted_light(self, weights)

    @cached_property
    def _coarse(self) -> "_CoarseBlur":
        return _CoarseBlur(self._haze, self)

    def _forward(self, image: Array, out: Array) -> None:
        self._core._forward(image, out)
        self._coarse.add_forward(image, out)

    def _adjoint(self, data: Array, out: Array) -> None:
        self._core._adjoint(data, out)
        self._coarse.add_adjoint(data, out)


class _CoarseBlur:
    """Average the image round each node, continue it outward, convolve, and interpolate."""

    def __init__(self, haze: Haze, blur: Blur) -> None:
        dtype, (planes, *sides) = blur.dtype, blur.frame
        places = list(
            zip(blur.image_shape[1:], blur.data_shape[1:], sides, haze.steps, strict=True)
        )
        image_links = [_links(length, part.start, step, dtype) for length, _, part, step in places]
        self._averages = [_normalised(links) for links in image_links]
        self._interpolation = [_links(length, 0, step, dtype) for _, length, _, step in places]
        counts = tuple(map(_node_count, image_links))
        self._image = np.empty((blur.image_shape[0], *counts), dtype)
        self._data = np.empty((blur.data_shape[0], *map(_node_count, self._interpolation)), dtype)
        haze = haze.within(counts)  # from further out, all light comes from the rim alike
        self._blur = Convolution(haze.values, self._data.shape, "open", haze.center, dtype)
        self._blur._bound_margins(haze.axial_margin)
        self._extended = np.empty(self._blur.image_shape, dtype)
        firsts = [links.nodes[part.start] for links, part in zip(image_links, sides, strict=True)]
        self._sources = tuple(
            np.clip(np.arange(length) - part.start + first, 0, count - 1)
            for length, part, first, count in zip(
                self._extended.shape,
                self._blur.frame,
                (planes.start, *firsts),
                self._image.shape,
                strict=True,
            )
        )

    def add_forward(self, image: Array, out: Array) -> None:
        coarse.gather(image, self._averages[0], self._averages[1], self._image)
        padding.extend(self._image, self._sources, self._extended)
        self._blur._forward(self._extended, self._data)
        coarse.add_spread(self._data, self._interpolation[0], self._interpolation[1], out)

    def add_adjoint(self, data: Array, out: Array) -> None:
        coarse.gather(data, self._interpolation[0], self._interpolation[1], self._data)
        self._blur._adjoint(self._data, self._extended)
        padding.fold(self._extended, self._sources, self._image)
        coarse.add_spread(self._image, self._averages[0], self._averages[1], out)


def _links(length: int, anchor: int, step: int, dtype: Any) -> coarse.Links:
    """Linear interpolation between nodes ``step`` apart, one of which is the pixel ``anchor``."""
    nodes, past = np.divmod(np.arange(length) + -anchor % step, step)
    after = (past / step).astype(dtype)
    return coarse.Links(nodes, 1 - after, after)


def _node_count(links: coarse.Links) -> int:
    return int(links.nodes[-1]) + 2


def _normalised(links: coarse.Links) -> coarse.Links:
    """Weights that make each node a mean. One that no pixel weighs on takes the last pixel."""
    nodes, before, after = links.nodes, links.before, np.maximum(links.after, 1e-6)
    totals = np.bincount(np.concatenate([nodes, nodes + 1]), np.concatenate([before, after]))
    totals = totals.astype(before.dtype)
    return coarse.Links(nodes, before / totals[nodes], after / totals[nodes + 1])
