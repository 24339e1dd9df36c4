"""The flags that describe the optics and the PSF, shared by the commands."""

import argparse
import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import fields

from acquire_deconv._errors import RestorationWarning
from acquire_deconv._files.psf_options import PerChannel, PsfOptions

MEDIA = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}

MODEL_HELP = (
    "gaussian:SIGMA, gaussian:Z,Y,X, moffat:FWHM[,BETA], airy:FWHM[,OBSCURATION], "
    "motion:LENGTH[,ANGLE] or disk:RADIUS, in pixels; or airy, widefield or confocal, "
    "from the optics"
)
PSF_HELP = f"a file; beads:FILE or stars:FILE to measure it there; or a model: {MODEL_HELP}"

_WITH_UNIT = re.compile(r"\s*(.*[\d.])\s*([^\W\d_]+)\s*")
# Few microscopes have pixels of this many µm, and most have pixels of more nm than this.
_LOOKS_LIKE_NANOMETRES = 20


def add_optics_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag for each field of `PsfOptions`."""
    group = parser.add_argument_group(
        "optics",
        "These overrule what the file records. NM and AU take one value, or one for each channel "
        "with commas; an empty one keeps the file's. Lengths may have a unit, as in 300nm.",
    )
    add = group.add_argument
    add("--spacing", type=_spacing, metavar="Z,Y,X", help="voxel size in µm; one number is Y and X")
    add("--na", type=_number, help="numerical aperture")
    add("--wavelength", type=_wavelengths, default=(), metavar="NM", help="emission wavelength")
    add("--excitation", type=_wavelengths, default=(), metavar="NM", help="laser, for confocal")
    add("--pinhole", type=_per_channel, default=(), metavar="AU", help="diameter in Airy units")
    add(
        "--immersion",
        dest="immersion_index",
        type=_index,
        metavar="MEDIUM",
        help=f"a refractive index, or {', '.join(MEDIA)}",
    )
    add("--sample-index", type=_index, metavar="MEDIUM", help="the same for the specimen")
    add("--depth", type=_length, metavar="UM", help="distance from the coverslip in µm")
    add(
        "--psf-spacing",
        type=_spacing,
        metavar="Z,Y,X",
        help="voxel size of a PSF file, in the image's unit",
    )
    add("--psf-shape", type=_shape, metavar="Z,Y,X", help="size in pixels of the PSF to make")


def optics_options(arguments: argparse.Namespace) -> PsfOptions:
    """Collect the flags that `add_optics_arguments` added."""
    names = {flag.name for flag in fields(PsfOptions)} - {"saturation", "memory"}
    return PsfOptions(**{name: getattr(arguments, name) for name in names})


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a plain number of zero or more")
    return number


def _length(text: str, per_micrometre: float = 1) -> float:
    """A length in the flag's own unit, of which a micrometre has so many."""
    if not (match := _WITH_UNIT.fullmatch(text)):
        return _number(text)
    from acquire_deconv.io._conventions import micrometres

    if (factor := micrometres(per_micrometre, match[2])) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a length in nm, um, mm or the like")
    return float(f"{_number(match[1]) * factor:.15g}")


def _words(text: str) -> list[str]:
    """The entries of a list. A unit after the last holds for those that have none."""
    words = text.split(",")
    unit = last[2] if (last := _WITH_UNIT.fullmatch(words[-1])) else ""
    return [w + unit if w.strip() and not _WITH_UNIT.fullmatch(w) else w for w in words]


def _one_to_three(text: str, numbers: Iterable[float]) -> tuple[float, ...]:
    listed = tuple(numbers)
    if len(listed) > 3 or 0 in listed:
        raise argparse.ArgumentTypeError(f"{text!r} is not one to three positive numbers")
    return listed


def _spacing(text: str) -> tuple[float, ...]:
    steps = _one_to_three(text, map(_length, _words(text)))
    doubts = []
    if len(steps) == 3 and steps[0] == steps[1] != steps[2]:
        doubts.append("is taken as Z,Y,X, but looks like X,Y,Z")
    if min(steps) >= _LOOKS_LIKE_NANOMETRES and not any(map(_WITH_UNIT.fullmatch, _words(text))):
        doubts.append(f"is taken as µm, but looks like nm; write {text}nm or {text}um")
    for doubt in doubts:
        warnings.warn(f"the voxel size {text} {doubt}", RestorationWarning, stacklevel=1)
    return steps


def _wavelengths(text: str) -> PerChannel:
    return tuple(_length(word, 1000) if word.strip() else None for word in _words(text))


def _shape(text: str) -> tuple[int, ...]:
    sizes = _one_to_three(text, map(_number, text.split(",")))
    if not all(size.is_integer() for size in sizes):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers")
    return tuple(int(size) for size in sizes)


def _per_channel(text: str) -> PerChannel:
    return tuple(_number(word) if word.strip() else None for word in text.split(","))


def _index(text: str) -> float:
    if text.isalpha() and text.lower() not in MEDIA:
        raise argparse.ArgumentTypeError(f"{text!r} is not an index or one of {', '.join(MEDIA)}")
    return MEDIA.get(text.lower()) or _number(text)
