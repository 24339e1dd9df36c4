"""Saturated regions, each of which may be the core of a star whose wings still tell its flux."""

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._estimate.points.model import PointModel
from acquire_deconv._estimate.points.table import Points
from acquire_deconv._types import Array
from acquire_deconv.model._likelihood import Likelihood


class SaturatedRegions:
    """The connected parts of the censored pixels."""

    def __init__(self, model: PointModel, data: Likelihood) -> None:
        self._model, self._data = model, data
        self._labels: Array | None = None
        if data.censored is not None:
            from scipy import ndimage

            self._labels, _ = ndimage.label(data.censored, np.ones((3,) * data.counts.ndim))
            boxes = ndimage.find_objects(self._labels)
            radii = np.array([max(side.stop - side.start for side in box) / 2 for box in boxes])
            # Powers of two, so that few sizes of stamp serve them all.
            self._radii = np.r_[0, 2 ** np.ceil(np.log2(radii.clip(2)))].astype(int)

    def radius_at(self, points: Points) -> Array:
        """How much further each point's stamp must reach; 0 outside the regions."""
        if self._labels is None:
            return np.zeros(len(points), int)
        radii = self._radii[self._labels[points.nearest_in(self._labels.shape)]]
        return np.asarray(radii.clip(max=_tuned.MOST_SATURATED[self._labels.ndim]))

    def guesses(self, spread: Array) -> Points:
        """At the middle of each region, the point that would saturate as many pixels."""
        if self._labels is None:
            return Points.guessed(np.zeros((0, len(spread))), np.zeros(0), spread)
        data, places = self._data, np.nonzero(self._labels)
        labels = self._labels[places] - 1
        areas = np.bincount(labels)
        light = (data.counts - data.background)[places]
        *middles, ceilings = (np.bincount(labels, each) / areas for each in (*places, light))
        ranked = np.r_[np.sort(self._model.blur.psf, axis=None)[::-1], 0]
        rims = ranked[areas.clip(max=len(ranked) - 1)]
        is_small = self._radii[1:] <= _tuned.MOST_SATURATED[len(places)]
        kept = is_small & (rims > _tuned.DEEPEST_SATURATION * ranked[0]) & (ceilings > 0)
        middle = np.transpose(middles)[kept] - self._model.to_core
        return Points.guessed(middle, ceilings[kept] / rims[kept], spread)
