"""`restore`, the one call."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._restore.channels import channel_index, join_channels, split_channels
from acquire_deconv._restore.execution import restore_block
from acquire_deconv._restore.observation import describe_defects
from acquire_deconv._restore.plan import make_plan
from acquire_deconv._restore.psf_input import prepare_psf
from acquire_deconv._restore.request import PixelMaps, Sliceable, Supervision, split_keywords
from acquire_deconv._restore.result import Result
from acquire_deconv._restore.settings import Settings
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
        pixels are left out of the fit.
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
        The shape of a tile, and a budget such as ``"2GB"``. By default the image is restored whole
        if it fits the memory that is available.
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
    if chosen.channel_axis is None:
        result = _restore_channel(pixels, psf, chosen, maps, supervision)
    else:
        parts = split_channels(pixels, psf, chosen, maps)
        results = [_restore_channel(*part, supervision) for part in parts]
        result = join_channels(results, chosen, channel_index(pixels, chosen))
    for text in result.warnings:
        warnings.warn(text, RestorationWarning, stacklevel=2)
    return result


def _as_image(image: Any) -> Sliceable:
    array = real_array("image", image)
    return image if np.ma.is_masked(image) else array


def _restore_channel(
    image: Sliceable, psf: Any, settings: Settings, maps: PixelMaps, supervision: Supervision
) -> Result:
    if not 1 <= len(image.shape) <= 3:
        raise InputError(
            f"image must have 1 to 3 spatial dimensions, but its shape is {image.shape} "
            "(channel_axis names one more)"
        )
    maps.check_against(image.shape)
    prepared = prepare_psf(psf, len(image.shape), settings.psf_center)
    plan = make_plan(image, prepared, settings, maps, supervision)
    whole = tuple(slice(0, length) for length in image.shape)
    result, defects = restore_block(image, prepared, plan, maps.read(whole), supervision)
    return replace(result, warnings=(*prepared.notes, *plan.notes, *describe_defects(defects)))
