"""Turn the text of ``--psf``, a file or a model, into the PSF of one channel of an image."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from acquire_deconv import io, psf
from acquire_deconv._errors import InputError
from acquire_deconv._workflow.psf_models import MODELS, Array, ResolvedPsf, is_model, model_psf
from acquire_deconv._workflow.psf_options import (
    PsfOptions,
    channel_count,
    extended_axes,
    for_channel,
    spacing_with_unit,
    steps_by_axis,
    voxel_size,
)
from acquire_deconv._workflow.sources import read_source, source_path
from acquire_deconv.io._image import steps_of

__all__ = ["ResolvedPsf", "require_file", "resolve_psf", "spatial_array", "voxel_size"]

SAME_SPACING = 0.01  # voxel sizes closer than this differ by rounding
MAX_SPACING_RATIO = 20  # beyond this, one of the calibrations is surely wrong


def resolve_psf(text: str, image: io.Image, channel: int, options: PsfOptions) -> ResolvedPsf:
    """Return the PSF for one channel. Of the image, only the shape and the metadata are used."""
    if not is_model(text):
        return _from_file(text, image, channel, options)
    optics = for_channel(options, image, channel)
    voxel = voxel_size(image, options)
    try:
        return model_psf(text, extended_axes(image), optics, voxel)
    except InputError as error:
        if channel_count(image) == 1 or ":" in text:
            raise
        name = "".join(f" ({name})" for name in image.channel_names[channel : channel + 1])
        raise InputError(f"channel {channel}{name}: {error}") from None


def require_file(text: str) -> None:
    """Refuse text that is not a model and names no file; it may be a slip in either."""
    if not source_path(text).exists():
        raise InputError(f"{text} is neither a file nor a PSF model ({', '.join(MODELS)})")


def spatial_array(image: io.Image, channel: int = 0, frame: int = 0) -> np.ndarray:
    """Return one channel of one frame, with the axes that `extended_axes` names."""
    kept = extended_axes(image)
    chosen = {"C" if "C" in image.axes else "S": channel, "T": frame}
    index = tuple(slice(None) if axis in kept else chosen.get(axis, 0) for axis in image.axes)
    stored = [axis for axis in image.axes if axis in kept]
    return np.asarray(image.data[index]).transpose([stored.index(axis) for axis in kept])


def _from_file(text: str, image: io.Image, channel: int, options: PsfOptions) -> ResolvedPsf:
    if options.psf_shape is not None:
        raise InputError(f"--psf-shape applies to models, but {text} is a file")
    source = _read(text, image)
    array = _checked(text, _channel_of(text, source, image, channel))
    if array.ndim > len(extended_axes(image)):
        raise InputError(
            f"the PSF {text} has shape {array.shape}, but the image has only the axes "
            f"{extended_axes(image)}"
        )
    notes = tuple(f"PSF {text}: {note}" for note in source.notes)
    return _at_image_spacing(ResolvedPsf(array, text, notes), source, image, options)


def _read(text: str, image: io.Image) -> io.Image:
    require_file(text)
    source = read_source(text)
    chooses_series = source_path(text) != Path(text)
    if chooses_series or len(source.series_names) < 2:
        return source
    names = {name.lower(): number for number, name in source.series_names.items()}
    if "psf" in names:
        number, reason = names["psf"], "which is named so"
    elif source.series_names.keys() == image.series_names.keys():
        number, reason = image.series, "to match the image"
    else:
        return replace(source, notes=(f"took image {source.series}; FILE[N] chooses another.",))
    return replace(io.read(text, number), notes=(f"took image {number}, {reason}.",))


def _channel_of(text: str, source: io.Image, image: io.Image, channel: int) -> Array:
    if source.sizes.get("T", 1) > 1:
        raise InputError(f"the PSF {text} is a time series of {source.sizes['T']} frames")
    have, wanted = channel_count(source), channel_count(image)
    first = spatial_array(source)
    # A grey PSF is often saved as RGB, perhaps with an alpha sample.
    others = range(1, have if "C" in source.axes else min(have, 3))
    if all(np.array_equal(first, spatial_array(source, other)) for other in others):
        return first.astype(np.float64)
    if have != wanted:
        raise InputError(f"the PSF {text} has {have} channels, but the image has {wanted}")
    return spatial_array(source, channel).astype(np.float64)


def _checked(text: str, array: Array) -> Array:
    bad = int((~np.isfinite(array)).sum())
    if bad:
        share = "all" if bad == array.size else f"{bad} of"
        raise InputError(
            f"the PSF {text} is unusable: {share} its {array.size} values are NaN or infinite"
        )
    if not (array > 0).any():
        raise InputError(f"the PSF {text} is unusable: it has no positive value")
    return array


def _at_image_spacing(
    found: ResolvedPsf, source: io.Image, image: io.Image, options: PsfOptions
) -> ResolvedPsf:
    array, name = found.array, found.description
    axes = extended_axes(image)[-array.ndim :]
    wanted, unit = spacing_with_unit(image, options)
    have = steps_of(source) if source.unit == unit else {}
    have |= steps_by_axis("--psf-spacing", options.psf_spacing, axes)
    if options.psf_spacing is not None and not wanted:
        raise InputError("--psf-spacing needs the image's voxel size too; give --spacing")
    known = [axis for axis in axes if axis in have and axis in wanted]
    ratios = [wanted[axis] / have[axis] if axis in known else 1.0 for axis in axes]
    ratios = [1.0 if abs(ratio - 1) <= SAME_SPACING else ratio for ratio in ratios]
    if all(ratio == 1 for ratio in ratios):
        return found
    old, new = (" × ".join(f"{steps[axis]:.4g}" for axis in known) for steps in (have, wanted))
    if max(*ratios, 1 / min(ratios)) > MAX_SPACING_RATIO:
        raise InputError(
            f"the PSF {name} has voxels of {old} {unit} and the image of {new} {unit}; "
            "correct the wrong one with --psf-spacing or --spacing"
        )
    if array.argmax() == 0:  # centred on the corner, which resampling would blur
        array = np.fft.fftshift(array)
    return ResolvedPsf(
        psf.resample(array, 1.0, ratios),
        f"{name}, resampled from {old} to {new} {unit}",
        (*found.notes, f"Resampled the PSF {name} from voxels of {old} to {new} {unit}."),
    )
