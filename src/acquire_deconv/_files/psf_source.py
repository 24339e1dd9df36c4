"""Turn the text of ``--psf`` (a file, a model, beads or stars) into the PSF of one channel."""

import re
from dataclasses import replace

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._field.grids import is_grid
from acquire_deconv._field.stored import holds_field
from acquire_deconv._files.pieces import channel_label
from acquire_deconv._files.psf_fields import field_from_file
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
    voxel_size,
)
from acquire_deconv._files.psf_sampling import at_image_spacing
from acquire_deconv._files.sources import read_source, source_path, spatial_array, split_source
from acquire_deconv._forward.psf_input import is_stack, plane_of_focus
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv.io._conventions import AXES_HINT

# With no stack to restore, a microscope has one PSF of moderate size, as the first rules gave it.
UNSIZED = Settings(psf_rules=1)

_MEASURED = re.compile(r"(beads|stars)(:(?P<file>.+))?", re.DOTALL)


def resolve_psf(
    text: str, image: io.Image, channel: int, options: PsfOptions, saved: Settings | None = None
) -> ResolvedPsf:
    """Return the PSF for one channel; with ``saved`` settings, as the run that saved them made it.

    Only ``stars`` and ``beads`` read the image's pixels.
    """
    saved = saved or Settings()
    if is_model(text):
        return _from_model(text, image, channel, options, saved)
    if is_measured(text):
        return _from_beads(text, image, channel, options, saved.psf_rules)
    if options.psf_shape is not None:
        raise InputError(f"--psf-shape applies to models, but {text} is a file")
    source, (path, series) = _read(text, image), split_source(text)
    is_field = series is None and (holds_field(path) or is_grid(source.header))
    if is_field and saved.psf_rules > 1:
        return field_from_file(path, text, image, options)
    return psf_from_image(text, source, image, channel, options, saved.psf_rules)


def psf_from_image(
    name: str, source: io.Image, image: io.Image, channel: int, options: PsfOptions, rules: int = 2
) -> ResolvedPsf:
    """Return one channel's PSF from ``source``, at the voxel size of ``image``."""
    source = _with_third_axis_named(source, image)
    array = _checked(name, _channel_of(name, source, image, channel))
    # Hints such as --axes concern the image, not the PSF.
    notes = tuple(f"PSF {name}: {note}" for note in source.notes if AXES_HINT not in note)
    found = _with_axes_of(image, ResolvedPsf(array, name, notes), name)
    return at_image_spacing(found, name, source, image, options, rules)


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


def _from_beads(
    text: str, image: io.Image, channel: int, options: PsfOptions, rules: int
) -> ResolvedPsf:
    file = psf_file(text)
    if file is None:
        found = measured_psf(image, channel, options, rules)
        return replace(found, description=f"{found.description} in the image")
    require_file(text)
    beads = read_source(file, lazy=True)
    have, wanted = channel_count(beads), channel_count(image)
    if have not in (1, wanted):
        raise InputError(f"{file} has {have} channels, but the image has {wanted}")
    try:
        found = measured_once(file, channel if have > 1 else 0, options, rules)
    except InputError as error:
        raise InputError(f"--psf {text}: {error}") from None
    named = replace(found, description=f"{found.description} in {file}")
    # The header of a frame of stars tells nothing of a model's sampling.
    source = replace(beads, header=None)
    found = at_image_spacing(_with_axes_of(image, named, file), file, source, image, options, rules)
    is_same_frame = all(beads.sizes[axis] == image.sizes.get(axis) for axis in "YX")
    if named.varying and not (found.varying and is_same_frame):
        note = f"the mean PSF is used, as {file} does not have the image's pixels and axes"
        return replace(found, varying=None, notes=(*found.notes, note))
    return found


def _with_axes_of(image: io.Image, found: ResolvedPsf, name: str) -> ResolvedPsf:
    ndim, axes = found.array.ndim, extended_axes(image)
    if (ndim, len(axes)) == (3, 2) and is_stack(found.array):
        notes = list(found.notes)
        return ResolvedPsf(plane_of_focus(found.array, notes), found.description, tuple(notes))
    if ndim > len(axes):
        raise InputError(f"the PSF {name} is {ndim}-D, but the image has only the axes {axes}")
    return found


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
