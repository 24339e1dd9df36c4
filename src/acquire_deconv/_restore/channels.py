"""Take an image apart into channels, and put their results together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._restore.request import PixelMaps, Sliceable
from acquire_deconv._restore.result import Result
from acquire_deconv._restore.settings import Settings
from acquire_deconv.model._checks import real_array


def channel_index(image: Sliceable, settings: Settings) -> int:
    """``channel_axis``, counted from the front."""
    axis, ndim = settings.channel_axis, len(image.shape)
    if axis is None or not -ndim <= axis < ndim:
        raise InputError(f"channel_axis {axis} is not an axis of an image of shape {image.shape}")
    return axis % ndim


def split_channels(
    image: Sliceable, psf: Any, settings: Settings, maps: PixelMaps
) -> list[tuple[Sliceable, Any, Settings, PixelMaps]]:
    """The image, PSF, settings and arrays of each channel."""
    axis, ndim = channel_index(image, settings), len(image.shape)
    count = image.shape[axis]
    psfs = _psf_of_each(psf, axis, ndim, count)
    each = settings.channels or [replace(settings, channel_axis=None)] * count
    if len(each) != count:
        raise InputError(f"the settings are for {len(each)} channels, but the image has {count}")
    spatial = image.shape[:axis] + image.shape[axis + 1 :]

    def take(array: Sliceable, channel: int) -> Sliceable:
        own_axis = axis - (ndim - len(array.shape))
        if own_axis < 0 or array.shape == spatial:  # shared by all channels
            return array
        if array.shape[own_axis] not in (1, count):
            raise InputError(
                f"an array of shape {array.shape} does not fit the image's {image.shape}"
            )
        part: Sliceable = array[(slice(None),) * own_axis + (channel % array.shape[own_axis],)]
        return part

    def maps_of(channel: int) -> PixelMaps:
        return maps.changed(lambda _, array: take(array, channel))

    return [(take(image, c), psfs[c], each[c], maps_of(c)) for c in range(count)]


def _psf_of_each(psf: Any, axis: int, ndim: int, count: int) -> Sequence[Any]:
    if isinstance(psf, list | tuple) and psf and all(np.ndim(part) == ndim - 1 for part in psf):
        psfs = list(psf)
    elif (array := real_array("psf", psf)).ndim == ndim:
        psfs = list(np.moveaxis(array, axis, 0))
    else:
        psfs = [array]
    if len(psfs) not in (1, count):
        raise InputError(f"psf is for {len(psfs)} channels, but the image has {count}")
    return psfs * (count // len(psfs))


def join_channels(results: Sequence[Result], settings: Settings, axis: int) -> Result:
    """One result for all channels; the history runs through them in turn."""

    def shared(name: str) -> Any:
        values = tuple(getattr(result, name) for result in results)
        return values[0] if len(set(values)) == 1 else values

    def told(name: str) -> str:
        texts = shared(name)
        if isinstance(texts, str):
            return texts
        return " ".join(f"Channel {index}: {text}" for index, text in enumerate(texts))

    image = np.stack([result.image for result in results], axis)
    views = [image[(slice(None),) * axis + (index,)] for index in range(len(results))]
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
        channels=tuple(replace(r, image=view) for r, view in zip(results, views, strict=True)),
    )
