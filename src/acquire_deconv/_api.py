"""`restore`, the one call."""

import warnings
from collections.abc import Sequence
from math import prod
from string import ascii_uppercase
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._restore.channels import channel_index, join_channels, split_channels
from acquire_deconv._restore.plan import working_dtype
from acquire_deconv._restore.psf_input import prepare_psf
from acquire_deconv._restore.request import PixelMaps, Sliceable, Supervision, split_keywords
from acquire_deconv._restore.result import Result
from acquire_deconv._restore.settings import Settings
from acquire_deconv._tiling.arrays import Tiler, is_dask
from acquire_deconv._tiling.section import Section
from acquire_deconv.io._lazy import LazyArray
from acquire_deconv.model._checks import real_array
from acquire_deconv.solvers._loop import Callback


def restore(
    image: ArrayLike,
    psf: ArrayLike,
    *,
    weight: float | str = "auto",
    regularizer: str = "auto",
    smoothing: float | None = None,
    method: str = "auto",
    boundary: str = "open",
    background: ArrayLike | str = 0,
    conserve_flux: bool = False,
    mask: ArrayLike | None = None,
    offset: ArrayLike = 0,
    gain: ArrayLike | None = None,
    read_noise: float = 0,
    saturation: float | None = None,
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
        With the image's spatial axes and pixel size; it need not be normalised. With
        ``channel_axis``, one for all channels or one for each.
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
    mask
        True marks a bad pixel.
    offset, gain, read_noise
        Stored value = offset + gain × photons, with read noise in photons rms. The offset is not
        part of the result.
    saturation
        Stored values at or above this are left out of the fit.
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
        Stop at this relative change in one iteration. By default, stop within 1% of the minimiser.
    max_iter, time_limit
        Limits on the iterations and the seconds.
    callback
        Called with a `solvers.Iteration` after each one; returning True stops the run.
    progress
        Show a progress bar.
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
        An earlier result's settings, to repeat without the search. Keywords that are not at their
        default overrule them.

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
    >>> scene = np.repeat([20.0, 200.0, 60.0], 40)
    >>> psf = np.hanning(15) / np.hanning(15).sum()
    >>> image = rng.poisson(np.convolve(np.pad(scene, 7, "edge"), psf, "valid"))
    >>> result = restore(image, psf)
    >>> bool(np.std(result.image - scene) < np.std(image - scene))
    True
    """
    keywords = {
        "weight": weight, "regularizer": regularizer, "smoothing": smoothing, "method": method,
        "boundary": boundary, "background": background, "conserve_flux": conserve_flux,
        "mask": mask, "offset": offset, "gain": gain, "read_noise": read_noise,
        "saturation": saturation, "exposure": exposure, "spacing": spacing,
        "psf_center": psf_center, "channel_axis": channel_axis, "x0": x0, "tol": tol,
        "max_iter": max_iter, "dtype": dtype, "seed": seed,
    }  # fmt: skip
    chosen, maps = split_keywords(keywords, settings)
    supervision = Supervision(time_limit, callback, progress, threads)
    pixels = _as_image(image)
    result_bytes = prod(pixels.shape) * working_dtype(pixels, chosen).itemsize
    # The channels' results are held once apart and once joined.
    result_bytes *= 1 if chosen.channel_axis is None else 2
    tiler = Tiler.for_call(pixels, result_bytes, tile, memory, supervision)
    if chosen.channel_axis is None:
        result = _restore_channel(pixels, psf, chosen, maps, tiler)
    else:
        results = [_restore_channel(*part, tiler) for part in _channels(pixels, psf, chosen, maps)]
        result = join_channels(results, chosen, channel_index(pixels, chosen))
    for text in result.warnings:
        warnings.warn(text, RestorationWarning, stacklevel=2)
    return result


def _as_image(image: Any) -> Any:
    """The image as an array, left where it is if that is a Dask graph, a file or a Zarr store."""
    is_stored = isinstance(image, LazyArray) or isinstance(getattr(image, "chunks", 0), tuple)
    if is_dask(image) or (is_stored and not hasattr(image, "dims")):  # xarray has its own indexing
        if np.isnan(image.shape).any():
            raise InputError("image has chunks of unknown size; call its compute_chunk_sizes()")
        real_array("image", np.broadcast_to(np.zeros((), image.dtype), image.shape))
        return image
    array = real_array("image", image)
    return image if np.ma.is_masked(image) else array


def _channels(
    image: Any, psf: Any, settings: Settings, maps: PixelMaps
) -> list[tuple[Sliceable, Any, Settings, PixelMaps]]:
    if isinstance(image, np.ndarray) or is_dask(image):
        return split_channels(image, psf, settings, maps)
    # Indexing a stored array would read a whole channel.
    parts = split_channels(np.broadcast_to(0, image.shape), psf, settings, maps)
    axes = ascii_uppercase[: len(image.shape)]
    letter = axes[channel_index(image, settings)]
    return [
        (Section(image, axes, axes.replace(letter, ""), {letter: channel}), *part[1:])
        for channel, part in enumerate(parts)
    ]


def _restore_channel(
    image: Sliceable, psf: Any, settings: Settings, maps: PixelMaps, tiler: Tiler
) -> Result:
    if not 1 <= len(image.shape) <= 3:
        raise InputError(
            f"image must have 1 to 3 spatial dimensions, but its shape is {image.shape} "
            "(channel_axis names one more)"
        )
    maps.check_against(image.shape)
    prepared = prepare_psf(psf, len(image.shape), settings.psf_center)
    return tiler.restore(image, prepared, settings, maps)
