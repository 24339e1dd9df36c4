"""Turn a model's text, such as ``gaussian:1.5`` or ``widefield``, into a PSF. No file is needed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv import psf
from acquire_deconv._errors import InputError
from acquire_deconv._files.psf_options import PsfOptions, steps_by_axis

Array = NDArray[np.float64]

# For each model, how it is written and how many numbers may follow its name.
MODELS = {
    "gaussian": ("gaussian:SIGMA, gaussian:Y,X or gaussian:Z,Y,X, in pixels", (1, 2, 3)),
    "moffat": ("moffat:FWHM[,BETA], in pixels", (1, 2)),
    "airy": ("airy:FWHM[,OBSCURATION] in pixels, or airy with --na and --wavelength", (0, 1, 2)),
    "motion": ("motion:LENGTH[,ANGLE], in pixels and degrees", (1, 2)),
    "disk": ("disk:RADIUS, in pixels", (1,)),
    "widefield": ("widefield, with its optics in flags such as --na", (0,)),
    "confocal": ("confocal, with its optics in flags such as --na", (0,)),
}


@dataclass(frozen=True, eq=False)
class ResolvedPsf:
    """A PSF, one line that says where it came from, and sentences on what was assumed.

    `stored` are the entries of `Settings` that bring the same PSF back.
    """

    array: Array
    description: str
    notes: tuple[str, ...] = ()
    resampled: bool = False
    stored: Mapping[str, Any] = field(default_factory=dict)


def model_name(text: str) -> str:
    return _split(text)[0]


def is_model(text: str) -> bool:
    """Tell whether the text begins with the name of a model."""
    return model_name(text) in MODELS


def model_psf(
    text: str, axes: str, options: PsfOptions, voxel: Mapping[str, float] | None = None
) -> ResolvedPsf:
    """Make the PSF that ``text`` describes, for an image with these spatial ``axes``.

    ``options`` hold one channel's optics. ``voxel`` gives µm by axis letter, and is by default
    ``options.spacing``. A 2-D result for a stack is meant for each plane.
    """
    name, numbers = _parse(text)
    if options.psf_shape is not None:
        axes = axes[-len(options.psf_shape) :]
    if numbers:
        result = _from_numbers(name, numbers, len(axes), options.psf_shape)
    else:
        if voxel is None:
            voxel = steps_by_axis("--spacing", options.spacing, axes)
        result = _from_optics(name, axes[-2:] if name == "airy" else axes, options, voxel)
    if result.array.ndim > len(axes):
        raise InputError(
            f"the PSF {text} has {result.array.ndim} dimensions, but the image has {len(axes)}"
        )
    return result


def _split(text: str) -> tuple[str, str]:
    name, _, rest = text.partition(":")
    return name.strip().lower(), rest.strip()


def _parse(text: str) -> tuple[str, tuple[float, ...]]:
    name, rest = _split(text)
    if name not in MODELS:
        raise InputError(f"{text!r} is not a PSF model; choose from {', '.join(MODELS)}")
    usage, counts = MODELS[name]
    try:
        numbers = tuple(float(word) for word in rest.split(",")) if rest else ()
    except ValueError:
        numbers = None
    if numbers is None or len(numbers) not in counts:
        raise InputError(f"cannot understand the PSF {text!r}; write {usage}")
    return name, numbers


def _from_numbers(
    name: str, numbers: tuple[float, ...], ndim: int, shape: tuple[int, ...] | None
) -> ResolvedPsf:
    if name in ("motion", "disk") and shape is not None:
        raise InputError(f"--psf-shape does not apply to {name}, which sets its own size")
    notes: tuple[str, ...] = ()
    if name == "gaussian" and len(numbers) == 1:
        if ndim == 3:
            notes = (
                f"the Gaussian PSF has a σ of {numbers[0]:g} pixels along Z too; write "
                "gaussian:Z,Y,X for another, or gaussian:Y,X to restore plane by plane",
            )
        numbers *= ndim
    if name == "moffat" and len(numbers) == 1:
        notes = ("the Moffat PSF has β = 2.5; write moffat:FWHM,BETA for another",)
    makers: dict[str, Callable[[], Array]] = {
        "gaussian": lambda: psf.gaussian(numbers, shape=shape),
        "moffat": lambda: psf.moffat(*numbers, shape=shape),
        "airy": lambda: psf.airy(*numbers, shape=shape),
        "motion": lambda: psf.motion(*numbers),
        "disk": lambda: psf.disk(*numbers),
    }
    description = f"{name}:{','.join(f'{number:g}' for number in numbers)}"
    try:
        return ResolvedPsf(makers[name](), description, notes)
    except InputError as error:
        raise InputError(f"the PSF {description}: {error}") from None


def _from_optics(
    name: str, axes: str, options: PsfOptions, voxel: Mapping[str, float]
) -> ResolvedPsf:
    if axes not in ("YX", "ZYX"):
        raise InputError(f"the {name} model needs the axes YX or ZYX, not {axes}")
    microscope = _microscope(name, axes, options, voxel)
    spacing = [voxel[axis] for axis in axes]
    # In focus and unaberrated, the widefield model is the Airy pattern.
    make = psf.confocal if name == "confocal" else psf.widefield
    facts = [f"NA {microscope.na:g}", f"emission {microscope.wavelength:.4g} nm"]
    if name == "confocal":
        facts.append(f"excitation {microscope.excitation:.4g} nm")
        facts.append(f"pinhole {microscope.pinhole:.3g} AU")
    if name != "airy" and options.immersion_index is not None:
        facts.append(f"immersion index {microscope.immersion_index:g}")
    notes: tuple[str, ...] = ()
    if microscope.sample_index is not None:
        facts += [f"sample index {microscope.sample_index:g}", f"depth {microscope.depth:g} µm"]
    elif "Z" in axes:
        notes = (
            "the PSF assumes that the specimen has the immersion medium's refractive index; "
            "if not, give --sample-index and --depth",
        )
    facts.append(f"voxel {' × '.join(f'{step:.4g}' for step in spacing)} µm")
    array = make(microscope, spacing, shape=options.psf_shape)
    return ResolvedPsf(array, f"{name}, {', '.join(facts)}", notes)


def _microscope(
    name: str, axes: str, options: PsfOptions, voxel: Mapping[str, float]
) -> psf.Microscope:
    """Gather the optics, or ask for all that are missing at once."""
    wavelength, excitation, pinhole = (
        next(iter(values), None)
        for values in (options.wavelength, options.excitation, options.pinhole)
    )
    mismatch = name != "airy" and (options.sample_index is not None or bool(options.depth))
    needed = {
        "--na": options.na,
        "--wavelength (emission, nm)": wavelength,
        f"--spacing {','.join(axes)} (µm)": 1 if set(axes) <= set(voxel) else None,
    }
    if "Z" in axes or mismatch:
        needed["--immersion (air, water, oil or an index)"] = options.immersion_index
    if mismatch:
        needed |= {"--sample-index": options.sample_index, "--depth (µm)": options.depth}
    if name == "confocal":
        needed |= {"--excitation (nm)": excitation, "--pinhole (Airy units)": pinhole}
    missing = [flag for flag, value in needed.items() if value is None]
    if missing or options.na is None or wavelength is None:
        raise InputError(f"the {name} PSF needs {', '.join(missing)}")
    # The plane of focus is the same in any medium that admits the NA.
    any_medium = max(options.na, 1.0)
    return psf.Microscope(
        na=options.na,
        wavelength=wavelength,
        immersion_index=any_medium if options.immersion_index is None else options.immersion_index,
        sample_index=options.sample_index if mismatch else None,
        depth=(options.depth or 0.0) if mismatch else 0.0,
        excitation=excitation,
        pinhole=pinhole,
    )
