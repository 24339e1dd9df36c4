"""An array, in memory or not, as a source; and one result for all its channels."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from string import ascii_uppercase
from typing import Any

import numpy as np

from acquire_deconv._detector.calibration import PixelMaps
from acquire_deconv._errors import InputError
from acquire_deconv._field.field import Field
from acquire_deconv._pipeline.result import Result
from acquire_deconv._pipeline.section import Section
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._pipeline.source import Channel, Frame
from acquire_deconv._types import Sliceable
from acquire_deconv.io._lazy import LazyArray
from acquire_deconv.model._checks import real_array


def is_dask(image: Any) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(image, module.Array)


def as_image(image: Any) -> Any:
    """The image as an array, left where it is if that is a Dask graph, a file or a Zarr store."""
    is_stored = isinstance(image, LazyArray) or isinstance(getattr(image, "chunks", 0), tuple)
    if is_dask(image) or (is_stored and not hasattr(image, "dims")):  # xarray has its own indexing
        if np.isnan(image.shape).any():
            raise InputError("image has chunks of unknown size; call its compute_chunk_sizes()")
        real_array("image", np.broadcast_to(np.zeros((), image.dtype), image.shape))
        return image
    array = real_array("image", image)
    return image if np.ma.is_masked(image) else array


def channel_index(image: Sliceable, settings: Settings) -> int | None:
    """``channel_axis``, counted from the front."""
    axis, ndim = settings.channel_axis, len(image.shape)
    if axis is not None and not -ndim <= axis < ndim:
        raise InputError(f"channel_axis {axis} is not an axis of an image of shape {image.shape}")
    return None if axis is None else axis % ndim


def channel_section(array: Any, axis: int | None, channel: int) -> Section:
    """One channel of an array, of which nothing is read yet."""
    axes = ascii_uppercase[: len(array.shape)]
    letter = "" if axis is None else axes[axis]
    return Section(array, axes, axes.replace(letter, ""), {letter: channel})


def array_source(image: Any, psf: Any, settings: Settings, maps: PixelMaps) -> list[Channel]:
    """One frame for each channel."""
    axis, ndim = channel_index(image, settings), len(image.shape)
    if axis is None:
        return [_channel(image, psf, settings, maps)]
    count = image.shape[axis]
    psfs = _psf_of_each(psf, axis, ndim, count)
    each = settings.channels or [replace(settings, channel_axis=None)] * count
    if len(each) != count:
        raise InputError(f"the settings are for {len(each)} channels, but the image has {count}")
    spatial = image.shape[:axis] + image.shape[axis + 1 :]

    def take(array: Any, channel: int) -> Any:
        own_axis = axis - (ndim - len(array.shape))
        if own_axis < 0 or array.shape == spatial:  # shared by all channels
            return array
        if array.shape[own_axis] not in (1, count):
            raise InputError(
                f"an array of shape {array.shape} does not fit the image's {image.shape}"
            )
        if not (isinstance(array, np.ndarray) or is_dask(array)):  # indexing would read it
            return channel_section(array, own_axis, channel)
        return array[(slice(None),) * own_axis + (channel % array.shape[own_axis],)]

    def maps_of(channel: int) -> PixelMaps:
        return maps.changed(lambda _, array: take(array, channel))

    return [_channel(take(image, c), psfs[c], each[c], maps_of(c)) for c in range(count)]


def _channel(image: Sliceable, psf: Any, settings: Settings, maps: PixelMaps) -> Channel:
    if not 1 <= len(image.shape) <= 3:
        raise InputError(
            f"image must have 1 to 3 spatial dimensions, but its shape is {image.shape} "
            "(channel_axis names one more)"
        )
    maps.check_against(image.shape)
    return Channel.of(psf, settings, [Frame(image, maps)])


def _psf_of_each(psf: Any, axis: int, ndim: int, count: int) -> Sequence[Any]:
    def is_whole(part: Any) -> bool:
        return isinstance(part, Field) or np.ndim(part) == ndim - 1

    psf = [psf] if isinstance(psf, Field) else psf
    if isinstance(psf, list | tuple) and psf and all(map(is_whole, psf)):
        psfs = list(psf)
    elif (array := real_array("psf", psf)).ndim == ndim:
        psfs = list(np.moveaxis(array, axis, 0))
    else:
        psfs = [array]
    if len(psfs) not in (1, count):
        raise InputError(f"psf is for {len(psfs)} channels, but the image has {count}")
    return psfs * (count // len(psfs))


def join_channels(results: Sequence[Result], settings: Settings, image: Any) -> Result:
    """One result for all channels; the history runs through them in turn."""

    def shared(name: str) -> Any:
        values = tuple(getattr(result, name) for result in results)
        return values[0] if len(set(values)) == 1 else values

    def told(name: str) -> str:
        texts = shared(name)
        if isinstance(texts, str):
            return texts
        return " ".join(f"Channel {index}: {text}" for index, text in enumerate(texts))

    return Result(
        image=image,
        weight=shared("weight"),
        regularizer=shared("regularizer"),
        method=results[0].method,
        choice=told("choice"),
        iterations=sum(result.iterations for result in results),
        converged=all(result.converged for result in results),
        reason=told("reason"),
        objective=sum(result.objective for result in results),
        history={
            key: np.concatenate([r.history[key] for r in results]) for key in results[0].history
        },
        settings=replace(settings, channels=tuple(result.settings for result in results)),
        warnings=tuple(dict.fromkeys(text for result in results for text in result.warnings)),
        channels=tuple(results),
    )
