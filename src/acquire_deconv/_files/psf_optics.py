"""The PSF of ``widefield``, ``confocal`` or ``airy``, from the optics and any fit of them."""

from collections.abc import Mapping
from dataclasses import replace

from acquire_deconv import psf
from acquire_deconv._errors import InputError
from acquire_deconv._files.psf_models import Array, ResolvedPsf
from acquire_deconv._files.psf_options import PsfOptions
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._types import Shape
from acquire_deconv.psf._depth import depths_of
from acquire_deconv.psf._fit_values import corrected, describe
from acquire_deconv.psf._instruments import Confocal, Instrument, Widefield
from acquire_deconv.psf._microscope import checked_psf

_MOST_DEEPENING = 6


def optical_psf(
    name: str,
    sizes: Mapping[str, int],
    options: PsfOptions,
    voxel: Mapping[str, float],
    saved: Settings,
) -> ResolvedPsf:
    """For an image with these ``sizes`` along its spatial axes, and one channel's ``options``."""
    axes = "".join(sizes)[-len(options.psf_shape or sizes) :]
    axes = axes[-2:] if name == "airy" else axes
    if axes not in ("YX", "ZYX"):
        raise InputError(f"the {name} model needs the axes YX or ZYX, not {axes}")
    microscope, stack = _microscope(name, axes, options, voxel), tuple(sizes[a] for a in axes)
    # In focus and unaberrated, the widefield model is the Airy pattern.
    kind = Confocal if name == "confocal" else Widefield
    label = kind(microscope, tuple(voxel[axis] for axis in axes))
    description, notes = f"{name}, {', '.join(_facts(name, label, options))}", list[str]()
    if microscope.sample_index is None and "Z" in axes:
        notes.append(
            "the PSF assumes that the specimen has the immersion medium's refractive index; "
            "if not, give --sample-index"
        )
    if saved.psf_rules == 1:
        return ResolvedPsf(_by_first_rules(label, options.psf_shape, stack), description, (*notes,))
    if (fit := saved.optics) and fit.changes and "Z" in axes:
        if microscope.na in (fit.label_na, fit.na):
            microscope = replace(microscope, na=fit.label_na)
            description += f"; fitted: {describe(microscope, fit.changes)}"
            microscope = corrected(microscope, fit.changes)
        else:
            notes.append(f"the settings' fit of the PSF is not used: it is for NA {fit.label_na:g}")
    made = checked_psf(kind(microscope, label.voxel), options.psf_shape, stack)
    fitted = label if "Z" in axes else None
    if not isinstance(made, psf.Field):
        return ResolvedPsf(made, description, tuple(notes), label=fitted)
    first, second, *_, last = depths_of(kind(microscope, label.voxel), max(stack[0], 3)).tolist()
    description += (
        f"; a PSF for each depth from {max(first, 0):.3g} to {last:.3g} µm, "
        f"with planes {second - first:.3g} µm apart in the specimen"
    )
    return ResolvedPsf(made.mean, description, tuple(notes), label=fitted, varying=made)


def _by_first_rules(label: Instrument, shape: Shape | None, stack: Shape) -> Array:
    """As settings of format 1 had it: one PSF, no deeper than the stack or its usual box."""
    if shape is not None:
        return checked_psf(label, shape, None)
    planes, *across = label.box()
    if isinstance(label, Widefield) and len(stack) == 3 and stack[0] > planes:
        planes = min(stack[0], _MOST_DEEPENING * planes) | 1
    whole = checked_psf(label, (planes, *across), None)
    sides = zip(whole.shape, stack, strict=True)
    part = whole[tuple(slice(max(length // 2 - n + 1, 0), length // 2 + n) for length, n in sides)]
    return whole if part.shape == whole.shape else part / part.sum()


def _facts(name: str, label: Instrument, options: PsfOptions) -> list[str]:
    microscope = label.microscope
    facts = [f"NA {microscope.na:g}", f"emission {microscope.wavelength:.4g} nm"]
    if name == "confocal":
        facts.append(f"excitation {microscope.excitation:.4g} nm")
        facts.append(f"pinhole {microscope.pinhole:.3g} AU")
    if name != "airy" and options.immersion_index is not None:
        facts.append(f"immersion index {microscope.immersion_index:g}")
    if microscope.sample_index is not None:
        depth = f"depth {microscope.depth:g} µm" if microscope.depth else "from the coverslip"
        facts += [f"sample index {microscope.sample_index:g}", depth]
    return [*facts, f"voxel {' × '.join(f'{step:.4g}' for step in label.voxel)} µm"]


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
        needed["--sample-index"] = options.sample_index
    if mismatch and "Z" not in axes:
        needed["--depth (µm)"] = options.depth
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
