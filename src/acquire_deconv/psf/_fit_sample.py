"""The small, binned part of a stack on which a microscope's model is fitted."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from math import ceil, sqrt

import numpy as np

from acquire_deconv._detector.readout import Defects
from acquire_deconv._detector.survey import regions_at
from acquire_deconv._estimate.cross_validation import CrossValidation
from acquire_deconv._estimate.psf_scores import best_score, lucy_scores
from acquire_deconv._field.field import Field
from acquire_deconv._forward.model import ForwardModel
from acquire_deconv._kernels.butterflies import fast_length
from acquire_deconv._pipeline.source import Frame
from acquire_deconv._types import Array, Map, Region, Shape
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._convolution import Convolution
from acquire_deconv.model._varying import VaryingBlur
from acquire_deconv.psf._depth import depths_of, is_mismatched, psf_by_depth
from acquire_deconv.psf._instruments import Instrument, Widefield
from acquire_deconv.psf._optics import Microscope

# All these trade time for a surer fit; benchmarks/widefield measures both.
_VOXELS, _MOST_PLANES, _MOST_BINNED = 40_000, 40, 8
_MARGIN = 24  # binned pixels between the sample and its periodic copy; 16 biases the NA by -2%
_ITERATIONS, _MOST_ITERATIONS = 60, 240
_ABERRATED_PLANES = 8  # added to the label's box
_PLACES, _PLANES_SEEN = 6, 24  # along Y and X, and along Z, in the look for a busy place
# Without cones of light, a PSF that is too narrow predicts as well as the true one if it stops
# early, but goes on to fit more noise. So this much of a confocal's score is that of a late
# iteration; more favours wide PSFs.
_LATE_SHARE, _LATE_ITERATION = 0.25, 40
# That still finds too little aberration in a bright stack, so it is measured again with this share,
# so many scores past the best (four times the iterations). The NA would come out too low that way.
_LATER_SHARE, _LATER_SCORES = 0.5, 7


class FitSample:
    """Scores microscopes by how well they predict the hidden voxels of one busy place."""

    def __init__(self, frame: Frame, model: ForwardModel, label: Instrument, seed: int) -> None:
        image, maps = frame.image, frame.maps
        self._label, self._model, self._planes = label, model, image.shape[0]
        self._bins, shape = _binning(label, image.shape)
        sides = tuple(n * size for n, size in zip(shape, self._bins, strict=True))
        self._region = _busiest(frame, model, sides, self._bins)
        self._voxel = tuple(np.multiply(label.voxel, self._bins).tolist())
        # The specimen is taken to repeat past a margin, which costs much less than open edges.
        reach = np.array(type(label)(label.microscope, self._voxel).box(shape))
        gaps = np.minimum(reach, (shape[0], _MARGIN, _MARGIN))
        self._period = tuple(fast_length(int(n)) for n in shape + gaps)
        self._box = tuple(
            np.minimum(np.add(reach, (_ABERRATED_PLANES, 0, 0)), self._period).tolist()
        )
        self._pads = [
            ((p - n) // 2, (p - n + 1) // 2) for p, n in zip(self._period, shape, strict=True)
        ]

        counts = model.counts(model.read_out(image, maps, self._region), Defects())
        good = np.ones(sides, bool) if counts.bad is None else ~counts.bad
        if counts.saturated is not None:
            good &= ~counts.saturated

        def summed(values: Map) -> Array:
            return np.pad(_binned(values * good, self._bins), self._pads).astype(model.dtype)

        bad = summed(1.0) < 0.75 * np.prod(self._bins)
        binned = replace(
            counts,
            operator=self._operator(label.microscope),
            values=summed(counts.values),
            background=summed(counts.background),
            exposure=summed(counts.exposure),
            bad=bad,
            saturated=None,
        )
        patches = [] if bad.all() else [model.data_term(binned)]
        shared = zip(model.levels.correlation_lengths, self._bins, strict=True)
        apart = tuple(ceil(length / size) for length, size in shared)
        self._validation = CrossValidation(patches, model.levels.photon, apart, seed, most_folds=1)
        self.hidden = self._validation.counts.size

    def score(self, microscope: Microscope) -> float:
        """Lower is better. Noise alone gives about half the number of `hidden` voxels."""
        if isinstance(self._label, Widefield):
            return best_score(self._scores(microscope, _ITERATIONS))
        return _with_late(list(self._scores(microscope, _LATE_ITERATION)), _LATE_SHARE)

    def limit(self, microscope: Microscope) -> float:
        """The least score that many more iterations reach."""
        return best_score(self._scores(microscope, _MOST_ITERATIONS))

    def aberration_score(self, near: Microscope) -> Callable[[Microscope], float]:
        """For confocal microscopes that differ from this one in their aberration alone."""
        count = int(np.argmin(list(self._scores(near, _LATE_ITERATION)))) + _LATER_SCORES
        return lambda microscope: _with_late(
            list(islice(self._scores(microscope, _MOST_ITERATIONS), count)), _LATER_SHARE
        )

    def _scores(self, microscope: Microscope, iterations: int) -> Iterator[float]:
        return lucy_scores(self._validation, self._operator(microscope), iterations)

    def _operator(self, microscope: Microscope) -> Blur:
        kind = type(self._label)
        instrument = kind(microscope, self._voxel)
        psf: Array | Field
        if is_mismatched(instrument):
            depths = depths_of(kind(microscope, self._label.voxel), self._planes)[self._region[0]]
            psf = psf_by_depth(instrument, depths.reshape(-1, self._bins[0]).mean(1), self._box)
        else:
            psf = instrument.psf(self._box)
        blurs = [
            Convolution(self._spread(each), self._period, "periodic", dtype=self._model.dtype)
            for each in (psf.basis if isinstance(psf, Field) else [psf])
        ]
        origin = tuple(-lead for lead, _ in self._pads)
        return VaryingBlur.of(psf, blurs, origin) if isinstance(psf, Field) else blurs[0]

    def _spread(self, psf: Array) -> Array:
        """A binned voxel's sources fill it, and along Z so do the planes that were added up."""
        from scipy.ndimage import correlate1d

        for axis, size in enumerate(self._bins):
            side = (1 - size**-2) / (24 if axis else 12)
            psf = correlate1d(psf, [side, 1 - 2 * side, side], axis)
        return psf


def _with_late(scores: list[float], share: float) -> float:
    return (1 - share) * min(scores) + share * scores[-1]


def _binning(label: Instrument, shape: Shape) -> tuple[Shape, Shape]:
    """The voxels to a bin, and the bins to take, along each axis.

    A widefield stack tells most of its optics by its cones of light, which a wide, coarse sample
    holds best. A confocal one has only its finest detail.
    """
    beam, (step, *pixel) = label.emission, label.voxel
    layers = 0.5 * beam.axial_fwhm / step
    if label.microscope.sample_index is not None:  # a mismatch shows over the whole depth
        layers = max(layers, min(ceil(shape[0] / _MOST_PLANES), 2 * layers))
    layers = max(min(int(layers), _MOST_BINNED, shape[0] // 16), 1)
    planes = min(shape[0] // layers, _MOST_PLANES)
    side, width = int(sqrt(_VOXELS / max(planes, 16))), 0.5 * beam.lateral_fwhm
    if isinstance(label, Widefield):
        width = max(1.5 * beam.lateral_fwhm, planes * layers * step / side)
    else:
        side += side // 2
    across = zip(shape[1:], pixel, strict=True)
    bins = [max(min(round(width / size), _MOST_BINNED, n // 24), 1) for n, size in across]
    sides = (min(side, n // size) for n, size in zip(shape[1:], bins, strict=True))
    return (layers, *bins), (planes, *sides)


def _binned(values: Array, bins: Shape) -> Array:
    for axis, size in enumerate(bins):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], size), axis, np.float64)
    return values


def _busiest(frame: Frame, model: ForwardModel, sides: Shape, bins: Shape) -> Region:
    """The region of these sides with most detail, from a bounded number of planes."""

    def detail(plane: int, across: Region) -> float:
        seen = model.read_out(frame.image, frame.maps, (slice(plane, plane + 1), *across))
        means = _binned(np.where(seen.good(), seen.values, np.nan), (1, *bins[1:]))[0]
        steps = np.concatenate([np.diff(means, axis=axis).ravel() for axis in (0, 1)]) ** 2
        if not (known := steps[np.isfinite(steps)]).size:
            return 0.0
        return float(np.minimum(known, np.quantile(known, 0.98)).sum())

    def spread(last: int, count: int) -> Array:
        return np.unique(np.linspace(0, last, count).round().astype(int))

    depth, *plane = frame.image.shape
    room = zip(plane, sides[1:], strict=True)
    starts = [spread(n - side, min(ceil(2 * n / side) - 1, _PLACES)).tolist() for n, side in room]
    some = spread(depth - 1, 5)[1:-1].tolist()
    across = max(regions_at(starts, sides[1:]), key=lambda at: sum(detail(z, at) for z in some))
    first = 0
    if depth > sides[0]:
        planes = spread(depth - 1, _PLANES_SEEN)
        details = np.interp(np.arange(depth), planes, [detail(z, across) for z in planes.tolist()])
        first = int(np.convolve(details, np.hanning(sides[0] + 2)[1:-1], "valid").argmax())
    return (slice(first, first + sides[0]), *across)
