"""The flags that describe the optics and the PSF, shared by the commands."""

import argparse
import math
from dataclasses import fields

from acquire_deconv._files.psf_options import PerChannel, PsfOptions

MEDIA = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}

MODEL_HELP = (
    "gaussian:SIGMA, gaussian:Z,Y,X, moffat:FWHM[,BETA], airy:FWHM[,OBSCURATION], "
    "motion:LENGTH[,ANGLE] or disk:RADIUS, in pixels; or airy, widefield or confocal, "
    "from the optics"
)
PSF_HELP = f"a file; beads:FILE or stars:FILE to measure it there; or a model: {MODEL_HELP}"


def add_optics_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag for each field of `PsfOptions`."""
    group = parser.add_argument_group(
        "optics",
        "These overrule what the file records. NM and AU take one value, or one for each channel "
        "with commas; an empty one keeps the file's.",
    )
    add = group.add_argument
    add("--spacing", type=_lengths, metavar="Z,Y,X", help="voxel size in µm; one number is Y and X")
    add("--na", type=_number, help="numerical aperture")
    add("--wavelength", type=_per_channel, default=(), metavar="NM", help="emission wavelength")
    add("--excitation", type=_per_channel, default=(), metavar="NM", help="laser, for confocal")
    add("--pinhole", type=_per_channel, default=(), metavar="AU", help="diameter in Airy units")
    add(
        "--immersion",
        dest="immersion_index",
        type=_index,
        metavar="MEDIUM",
        help=f"a refractive index, or {', '.join(MEDIA)}",
    )
    add("--sample-index", type=_index, metavar="MEDIUM", help="the same for the specimen")
    add("--depth", type=_number, metavar="UM", help="distance from the coverslip in µm")
    add(
        "--psf-spacing",
        type=_lengths,
        metavar="Z,Y,X",
        help="voxel size of a PSF file, in the image's unit",
    )
    add("--psf-shape", type=_shape, metavar="Z,Y,X", help="size in pixels of the PSF to make")


def optics_options(arguments: argparse.Namespace) -> PsfOptions:
    """Collect the flags that `add_optics_arguments` added."""
    return PsfOptions(**{flag.name: getattr(arguments, flag.name) for flag in fields(PsfOptions)})


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a plain number of zero or more")
    return number


def _lengths(text: str) -> tuple[float, ...]:
    lengths = tuple(_number(word) for word in text.split(","))
    if len(lengths) > 3 or 0 in lengths:
        raise argparse.ArgumentTypeError(f"{text!r} is not one to three positive numbers")
    return lengths


def _shape(text: str) -> tuple[int, ...]:
    sizes = _lengths(text)
    if not all(size.is_integer() for size in sizes):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers")
    return tuple(int(size) for size in sizes)


def _per_channel(text: str) -> PerChannel:
    return tuple(_number(word) if word.strip() else None for word in text.split(","))


def _index(text: str) -> float:
    if text.isalpha() and text.lower() not in MEDIA:
        raise argparse.ArgumentTypeError(f"{text!r} is not an index or one of {', '.join(MEDIA)}")
    return MEDIA.get(text.lower()) or _number(text)
