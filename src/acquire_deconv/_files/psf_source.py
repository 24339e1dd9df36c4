"""Turn the text of ``--psf`` (a file, a model, beads or stars) into the PSF of one channel."""

import re
from dataclasses import replace

import numpy as np

from acquire_deconv import io, psf
from acquire_deconv._errors import InputError
from acquire_deconv._files.pieces import channel_label
from acquire_deconv._files.psf_measured import measured_once, measured_psf
from acquire_deconv._files.psf_models import (
    MODELS,
    Array,
    ResolvedPsf,
    is_model,
    is_optical,
    model_name,
    model_psf,
)
from acquire_deconv._files.psf_optics import optical_psf
from acquire_deconv._files.psf_options import (
    PsfOptions,
    channel_count,
    extended_axes,
    for_channel,
    spacing_with_unit,
    steps_by_axis,
    voxel_size,
)
from acquire_deconv._files.sources import read_source, source_path, spatial_array, split_source
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv.io._conventions import AXES_HINT
from acquire_deconv.io._image import steps_of

_SAME_SPACING = 0.01  # voxel sizes closer than this differ by rounding
_MAX_SPACING_RATIO = 20  # beyond this, one of the calibrations is surely wrong
# With no stack to restore, a microscope has one PSF of moderate size, as the first rules gave it.
UNSIZED = Settings(psf_rules=1)

_MEASURED = re.compile(r"(beads|stars)(:(?P<file>.+))?", re.DOTALL)


def resolve_psf(
    text: str, image: io.Image, channel: int, options: PsfOptions, saved: Settings | None = None
) -> ResolvedPsf:
    """Return the PSF for one channel; with ``saved`` settings, as the run that saved them made it.

    Only ``stars`` and ``beads`` read the image's pixels.
    """
    if is_model(text):
        return _from_model(text, image, channel, options, saved or Settings())
    if is_measured(text):
        return _from_beads(text, image, channel, options)
    if options.psf_shape is not None:
        raise InputError(f"--psf-shape applies to models, but {text} is a file")
    return psf_from_image(text, _read(text, image), image, channel, options)


def psf_from_image(
    name: str, source: io.Image, image: io.Image, channel: int, options: PsfOptions
) -> ResolvedPsf:
    """Return one channel's PSF from ``source``, at the voxel size of ``image``."""
    source = _with_third_axis_named(source, image)
    array = _checked(name, _channel_of(name, source, image, channel))
    _require_axes(name, array.ndim, image)
    # Hints such as --axes concern the image, not the PSF.
    notes = tuple(f"PSF {name}: {note}" for note in source.notes if AXES_HINT not in note)
    return _at_image_spacing(ResolvedPsf(array, name, notes), name, source, image, options)


def is_measured(text: str) -> bool:
    return _MEASURED.fullmatch(text) is not None


def psf_file(text: str) -> str | None:
    """The file, perhaps with a series, that the text of ``--psf`` reads."""
    if measured := _MEASURED.fullmatch(text):
        return measured["file"]
    return None if is_model(text) else text


def require_file(text: str) -> None:
    """Refuse text that needs a file and names none; it may be a slip in a model's name."""
    file = psf_file(text)
    if file is None or source_path(file).exists():
        return
    if file != text:
        raise InputError(f"{file}: No such file or directory")
    raise InputError(f"{text} is neither a file nor a PSF model ({', '.join(MODELS)})")


def _from_model(
    text: str, image: io.Image, channel: int, options: PsfOptions, saved: Settings
) -> ResolvedPsf:
    optics, axes = for_channel(options, image, channel), extended_axes(image)
    voxel, sizes = voxel_size(image, options), {axis: image.sizes[axis] for axis in axes}
    if not is_optical(text):
        return model_psf(text, axes, options.psf_shape)
    try:
        return optical_psf(model_name(text), sizes, optics, voxel, saved)
    except InputError as error:
        if channel_count(image) == 1:
            raise
        advice = "" if any(optics.wavelength) else _wavelength_advice(image)
        raise InputError(f"{channel_label(image, channel)}: {error}{advice}") from None


def _wavelength_advice(image: io.Image) -> str:
    """The two ways past a channel, such as transmitted light, that alone has no wavelength."""
    known = [str(number) for number, nm in enumerate(image.optics.emission) if nm]
    if not known:
        return ""
    values = ",".join("" if nm else "NM" for nm in image.optics.emission)
    return (
        f"; --wavelength {values} keeps the file's for the other channels, "
        f"and --channel {','.join(known)} restores only those"
    )


def _from_beads(text: str, image: io.Image, channel: int, options: PsfOptions) -> ResolvedPsf:
    file = psf_file(text)
    if file is None:
        found = measured_psf(image, channel, options.psf_shape)
        return replace(found, description=f"{found.description} in the image")
    require_file(text)
    beads = read_source(file, lazy=True)
    have, wanted = channel_count(beads), channel_count(image)
    if have not in (1, wanted):
        raise InputError(f"{file} has {have} channels, but the image has {wanted}")
    _require_axes(file, len(extended_axes(beads)), image)
    try:
        found = measured_once(file, channel if have > 1 else 0, options.psf_shape)
    except InputError as error:
        raise InputError(f"--psf {text}: {error}") from None
    named = replace(found, description=f"{found.description} in {file}")
    return _at_image_spacing(named, file, beads, image, options)


def _require_axes(text: str, ndim: int, image: io.Image) -> None:
    if ndim > len(axes := extended_axes(image)):
        raise InputError(f"the PSF {text} is {ndim}-D, but the image has only the axes {axes}")


def _with_third_axis_named(source: io.Image, image: io.Image) -> io.Image:
    """Where a PSF's file leaves its third axis in doubt, the image decides."""
    guessed = [note for note in source.notes if AXES_HINT in note]
    if not guessed or source.data.ndim != 3:
        return source
    notes = tuple(note for note in source.notes if note not in guessed)
    if extended_axes(image) == "YX" and source.sizes.get("Z") == channel_count(image) > 1:
        axes, spacing = source.axes.replace("Z", "C"), source.spacing and source.spacing[1:]
        return replace(
            source, axes=axes, spacing=spacing, notes=(*notes, "one plane for each channel")
        )
    # Three or four planes are stored as colours by tifffile, and look like them in FITS.
    if (
        extended_axes(image) == "ZYX"
        and source.axes in ("SYX", "CYX")
        and np.ptp(source.data, 0).any()
    ):
        spacing = source.spacing and (None, *source.spacing)
        note = f"its {len(source.data)} planes are taken as Z, not as colours"
        return replace(source, axes="ZYX", spacing=spacing, notes=(*notes, note))
    return source


def _read(text: str, image: io.Image) -> io.Image:
    require_file(text)
    source = read_source(text)
    chooses_series = split_source(text)[1] is not None
    if chooses_series or len(source.series_names) < 2:
        return source
    names = {name.lower(): number for number, name in source.series_names.items()}
    if "psf" in names:
        number, reason = names["psf"], "which is named so"
    elif source.series_names.keys() == image.series_names.keys():
        number, reason = image.series, "to match the image"
    else:
        return replace(source, notes=(f"took image {source.series}; FILE[N] chooses another",))
    return replace(io.read(text, number), notes=(f"took image {number}, {reason}",))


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
    found: ResolvedPsf, name: str, source: io.Image, image: io.Image, options: PsfOptions
) -> ResolvedPsf:
    array = found.array
    axes = extended_axes(image)[-array.ndim :]
    wanted, unit = spacing_with_unit(image, options)
    have = steps_of(source) if source.unit == unit else {}
    have |= steps_by_axis("--psf-spacing", options.psf_spacing, axes)
    if options.psf_spacing is not None and not wanted:
        raise InputError("--psf-spacing needs the image's voxel size too; give --spacing")
    known = [axis for axis in axes if axis in have and axis in wanted]
    ratios = [wanted[axis] / have[axis] if axis in known else 1.0 for axis in axes]
    ratios = [1.0 if abs(ratio - 1) <= _SAME_SPACING else ratio for ratio in ratios]
    if all(ratio == 1 for ratio in ratios):
        return found
    old, new = (" × ".join(f"{steps[axis]:.4g}" for axis in known) for steps in (have, wanted))
    if max(*ratios, 1 / min(ratios)) > _MAX_SPACING_RATIO:
        raise InputError(
            f"the PSF {name} has voxels of {old} {unit} and the image of {new} {unit}; "
            "correct the wrong one with --psf-spacing or --spacing"
        )
    if array.argmax() == 0:  # centred on the corner, which resampling would blur
        array = np.fft.fftshift(array)
    return ResolvedPsf(
        psf.resample(array, 1.0, ratios),
        f"{found.description}, resampled from {old} to {new} {unit}",
        (*found.notes, f"the PSF {name} is resampled from voxels of {old} to {new} {unit}"),
        resampled=True,
    )
