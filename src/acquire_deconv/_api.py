"""`restore`, the one call."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, wraps
from math import prod
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._field.field import Field
from acquire_deconv._pipeline import arrays
from acquire_deconv._pipeline.budget import Allowance, local_allowance, parse_memory
from acquire_deconv._pipeline.cluster import ClusterEngine, callers_client
from acquire_deconv._pipeline.controls import Controls
from acquire_deconv._pipeline.engine import LocalEngine
from acquire_deconv._pipeline.keywords import arrays_among, settings_of
from acquire_deconv._pipeline.options import Options
from acquire_deconv._pipeline.plan import working_dtype
from acquire_deconv._pipeline.progress import ProgressBar
from acquire_deconv._pipeline.result import Result
from acquire_deconv._pipeline.run import run
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.sink import ArraySink
from acquire_deconv.solvers._loop import Callback

P = ParamSpec("P")


def _keywords_as_settings(function: Callable[P, Result]) -> Callable[P, Result]:
    """Fold the keywords into ``settings``. Only here can a given one be told from a default."""

    @wraps(function)
    def call(*positional: P.args, **given: P.kwargs) -> Result:
        stored: Any = given.get("settings")
        given["settings"] = settings_of(given, stored)
        return function(*positional, **given)

    return call


@_keywords_as_settings
def restore(
    image: ArrayLike,
    psf: ArrayLike | Field | Sequence[ArrayLike | Field],
    *,
    weight: float | str = "auto",
    regularizer: str = "auto",
    smoothing: float | None = None,
    method: str = "auto",
    boundary: str = "open",
    background: ArrayLike | str = 0,
    conserve_flux: bool = False,
    resolution: float | Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    offset: ArrayLike = 0,
    gain: ArrayLike | None = None,
    read_noise: float = 0,
    saturation: float | None = None,
    repair: bool = True,
    exposure: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    psf_center: Sequence[float] | str | None = None,
    channel_axis: int | None = None,
    x0: ArrayLike | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
    dtype: DTypeLike | None = None,
    seed: int = 0,
    tile: int | Sequence[int] | None = None,
    memory: int | str | None = None,
    settings: Settings | None = None,
) -> Result:
    """Restore a blurred, photon-limited image.

    With a weight, this minimises ``KL(A x + background, image) + weight * R(x)`` over ``x >= 0``,
    in the image's own units. Without one, it chooses the model from the image.

    Parameters
    ----------
    image
        1 to 3 axes, and perhaps one for channels. It is never modified. NaN, infinite and masked
        pixels are left out of the fit. A Dask array gives a lazy result: only a sample is read
        now, and each tile is restored when it is computed.
    psf
        With the image's spatial axes and pixel size; it need not be normalised. A `psf.Field`
        varies with position. With ``channel_axis``, one for all channels or one for each.
    weight
        λ, or ``"auto"``.
    regularizer
        ``"tv"``, ``"hessian"``, ``"tgv"``, ``"roughness"``, or ``"auto"``, which means ``"tv"``
        when a weight is given.
    smoothing
        The Huber width μ in the image's units; 0 is exact TV. By default 1% of a robust
        brightness, or 0 for the methods that work on exact TV.
    method
        ``"auto"`` (the quickest way to the minimiser), ``"acquire"``, ``"sgp"``, ``"pdal"``,
        ``"spiral-tv"``, ``"split-bregman"``, ``"vmila"`` or ``"richardson-lucy"``.
    boundary
        ``"open"`` (the scene goes on past the frame), ``"periodic"`` or ``"reflect"``.
    background
        A number, an array or ``"auto"``, above the offset. It is not part of the result.
    conserve_flux
        Require the result's sum to be that of ``image - background``. With open edges, a mask or
        an exposure, require instead that the expected total of the good pixels is their total.
    resolution
        The FWHM in pixels of a point in the result, which is then a Gaussian: a number, or one for
        each axis. By default the result is as sharp as the data allow.
    mask
        True marks a bad pixel.
    offset, gain, read_noise
        Stored value = offset + gain × photons, with read noise in photons rms. The offset is not
        part of the result.
    saturation
        Stored values at or above this say only "at least this much".
    repair
        Whether the default call leaves out blank areas, hot pixels and cosmic rays, finds
        saturation, and evens out flicker. Any other call only warns of them, unless this is False.
    exposure
        A flat field that multiplies the blurred scene.
    spacing
        The pixel size along each spatial axis, so that the regulariser is isotropic in space.
    psf_center
        Coordinates, ``"peak"`` or ``"centroid"``; by default ``psf.shape // 2``.
    channel_axis
        The axis whose entries are restored one by one.
    x0
        The start.
    tol
        Stop at this relative change in one iteration. By default, a run with one regulariser
        stops within 1% of its minimiser, and a blend makes the iterations that were validated.
    max_iter, time_limit
        Limits on the iterations and the seconds.
    callback
        Called with a `solvers.Iteration` after each one; returning True stops the run.
    progress
        Show a progress bar, with the time left for the search and the solve together.
    threads
        By default, all cores. The result does not depend on it.
    dtype
        float32, or by default float64 for a float64 image.
    seed
        Picks the pixels that the automatic choice hides.
    tile, memory
        The shape of a tile without its halo, and a budget such as ``"2GB"`` beside the image and
        the result. By default the image is restored whole if it fits the memory that is available.
        Given either, a Dask ``Client`` that you have started runs the tiles.
    settings
        An earlier result's settings, to repeat without the search. Every keyword that is given
        overrules them.

    Returns
    -------
    Result
        ``result.image`` has the input's shape and units.

    Raises
    ------
    InputError
        If the input cannot be used. What is doubtful gives a `RestorationWarning`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> scene = np.repeat([20.0, 200.0, 60.0, 120.0], 100)
    >>> psf = np.hanning(15) / np.hanning(15).sum()
    >>> image = rng.poisson(np.convolve(np.pad(scene, 7, "edge"), psf, "valid"))
    >>> result = restore(image, psf)
    >>> bool(np.std(result.image - scene) < np.std(image - scene))
    True
    """
    assert settings is not None, "the keywords were folded into it"
    pixels, maps = arrays.as_image(image), arrays_among(locals())
    source = arrays.array_source(pixels, psf, settings, maps)
    axis, controls = settings.channel_axis, Controls(time_limit, callback, threads)
    with ProgressBar(progress) as bar:
        if arrays.is_dask(pixels):
            from acquire_deconv._pipeline.lazy import LazySink

            options = _options(controls, tile, memory, None)
            results = run(source, LazySink(), replace(options, bar=bar))
            images = [result.image for result in results]
            restored = images[0] if axis is None else np.stack(images, axis)
        else:
            kind = np.result_type(*(working_dtype(pixels.dtype, each.settings) for each in source))
            options = _options(controls, tile, memory, prod(pixels.shape) * kind.itemsize)
            restored = np.empty(pixels.shape, kind)
            section = partial(arrays.channel_section, restored, axis)
            sink = ArraySink(lambda channel, _: section(channel))
            results = run(source, sink, replace(options, bar=bar))
    if axis is None:
        result = replace(results[0], image=restored)
    else:
        result = arrays.join_channels(results, settings, restored)
    for text in result.warnings:
        warnings.warn(text, RestorationWarning, stacklevel=3)
    return result


def _options(
    controls: Controls,
    tile: int | Sequence[int] | None,
    memory: int | str | None,
    result_bytes: int | None,
) -> Options:
    """A lazy result has no ``result_bytes``. The search runs here, where the image is."""
    budget, lazy = parse_memory(memory), result_bytes is None
    if lazy and controls.callback is not None:
        raise InputError("callback cannot follow a Dask array, which is computed later")
    room = Allowance(local_allowance(budget, result_bytes or 0), spread=lazy)
    here = LocalEngine(room, frames_in_turn=True)
    asked = lazy or tile is not None or budget is not None
    client = callers_client() if asked and controls.callback is None else None
    # Building a lazy image must not wait for a queued job to bring the first worker.
    if client is None or (lazy and not client.nthreads()):
        return Options(here, controls, tile)
    return Options(ClusterEngine(client, budget), controls, tile, search_engine=here)
