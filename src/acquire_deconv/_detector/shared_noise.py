"""Tell noise that neighbouring pixels share from the fine structure of a bright, crowded scene."""

from itertools import islice

import numpy as np

from acquire_deconv._detector.noise import Blocks, apparent_correlation
from acquire_deconv._types import Array, Shape
from acquire_deconv.model import Convolution, Problem
from acquire_deconv.solvers.richardson_lucy import accelerated_iterates

_MOST_PIXELS = 1 << 17
_ITERATIONS = 50
_NEGLIGIBLE = 0.004  # a residual's spread, over the image's


def noise_correlation(blocks: Blocks, psf: Array) -> Shape:
    """Along each axis, how far apart two pixels must be to have noise of their own.

    Structure can pass for shared noise, but it is gone from the residual of a fit.
    """
    suspected = apparent_correlation(blocks)
    if max(suspected) == 1:
        return suspected
    values, good = _busiest_part(blocks)
    residual = _residual(values, good, psf)
    if residual[good].std() <= _NEGLIGIBLE * values[good].std():
        return (1,) * values.ndim
    # The fit takes some of the shared noise as well, so the residual understates its reach.
    pairs = zip(suspected, apparent_correlation([(residual, good)]), strict=True)
    return tuple(1 if confirmed == 1 else min(seen, confirmed + 1) for seen, confirmed in pairs)


def _busiest_part(blocks: Blocks) -> tuple[Array, Array]:
    def spread(part: tuple[Array, Array]) -> float:
        values, good = part
        return float(values[good].std(dtype=np.float64) * good.mean()) if good.any() else -1.0

    values, good = max(blocks, key=spread)
    while values.size > _MOST_PIXELS:
        axis = int(np.argmax(values.shape))
        halves = zip(np.array_split(values, 2, axis), np.array_split(good, 2, axis), strict=True)
        values, good = max(halves, key=spread)
    return values, good


def _residual(values: Array, good: Array, psf: Array) -> Array:
    blur = Convolution(psf, values.shape, dtype=values.dtype)
    problem = Problem(blur, np.where(good, values - values[good].min(), 0), weight=0.0, mask=~good)
    image = next(islice(accelerated_iterates(problem._scaled), _ITERATIONS, None))
    residual: Array = problem._scaled.likelihood.counts - blur.forward(image)
    return residual.astype(np.float64) * problem._scale
