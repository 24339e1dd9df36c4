"""The flags of the ``restore`` command, and the request that they make."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import fields

from acquire_deconv._cli.optics import PSF_HELP, add_optics_arguments, optics_options
from acquire_deconv._files.request import Keywords, MapSources, Request, Resources, Selection

OUTPUT_FORMATS = ("ome.tif", "tif", "ome.zarr", "fits", "npy")
REGULARIZERS = ("auto", "tv", "hessian", "tgv", "roughness")
METHODS = (
    "auto",
    "acquire",
    "sgp",
    "pdal",
    "spiral-tv",
    "split-bregman",
    "vmila",
    "richardson-lucy",
)


def add_restore_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IMAGE... --psf PSF -o OUT [options]"
    _add_files(parser)
    add_selection_arguments(parser, ", or all")
    _add_model(parser)
    _add_detector(parser)
    add_optics_arguments(parser)
    _add_run(parser)


def add_selection_arguments(parser: argparse.ArgumentParser, more_series: str = "") -> None:
    group = parser.add_argument_group("what to read")
    group.add_argument(
        "--series",
        help=f"a scene, FITS extension or MATLAB variable, by number or name{more_series}",
    )
    naming = group.add_mutually_exclusive_group().add_argument
    naming("--axes", help="name the file's axes with letters from TCZYXS, such as TYX")
    naming("--channel-axis", type=int, metavar="N", help="or say only which axis is the channels")


def selection_of(arguments: argparse.Namespace) -> Selection:
    return Selection(
        series=None if arguments.series == "all" else arguments.series,
        axes=arguments.axes,
        channel_axis=arguments.channel_axis,
        channels=getattr(arguments, "channel", None),
        stacked=getattr(arguments, "stacked", None) or (),
    )


def request_of(arguments: argparse.Namespace) -> Request:
    given = vars(arguments)
    return Request(
        psfs=tuple(arguments.psf),
        optics=optics_options(arguments),
        keywords=Keywords(**{each.name: given[each.name] for each in fields(Keywords)}),
        resources=Resources(**{each.name: given[each.name] for each in fields(Resources)}),
        maps=MapSources(
            **{each.name: tuple(given[each.name] or ()) for each in fields(MapSources)}
        ),
        selection=selection_of(arguments),
        fit_psf=arguments.fit_psf,
        settings_file=arguments.settings,
        overwrite=arguments.overwrite,
        resume=arguments.resume,
        report=bool(arguments.report),
        progress=not arguments.quiet and sys.stderr.isatty(),
        command_line=arguments.command_line,
    )


def _add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("images", nargs="+", metavar="IMAGE", help="files or folders; FILE[2] is one series")
    add(
        "--psf",
        required=True,
        action="append",
        help=f"{PSF_HELP}. Give it once, or once for each channel",
    )
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a name ending in .ome.tif, .tif, .ome.zarr, .fits or .npy; for a batch, a folder",
    )
    add("--stack", action="store_true", help="a folder's numbered files are one image, not a batch")
    add("--format", choices=OUTPUT_FORMATS, help="of the outputs in a folder (default: as input)")
    add("--channel", type=_integers, metavar="N,...", help="only these channels, counted from 0")
    add("--report", metavar="HTML", help="a page to judge the result by; for a batch, a folder")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model", "By default these are chosen for you.").add_argument
    add("--weight", type=_number_or("auto"), help="of the regulariser; more is smoother")
    add("--regularizer", choices=REGULARIZERS, metavar="NAME", help=", ".join(REGULARIZERS))
    add("--smoothing", type=float, metavar="MU", help="in the image's units; 0 is exact TV")
    add("--boundary", choices=("open", "periodic", "reflect"), help="default: open")
    add("--conserve-flux", action="store_true", default=None, help="fix the total exactly")
    add("--resolution", type=_widths, metavar="FWHM", help="of a point in the result, in pixels")
    add("--psf-center", type=_center, metavar="WHERE", help="Z,Y,X from 0, or peak, or centroid")
    add("--no-fit-psf", dest="fit_psf", action="store_false", help="keep the optics as given")
    add("--settings", metavar="FILE", help="repeat saved settings, or those of an earlier output")
    add("--save-settings", metavar="FILE", help="save the settings as JSON")
    add("--share-settings", action="store_true", help="choose on the first image, for all of them")


def _add_detector(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "detector",
        "Stored value = offset + gain × photons. A MAP is a number or a file; it and a FILE can "
        "be given once for each channel.",
    ).add_argument
    for name, meaning in {
        "--background": "light that is not part of the result; or auto",
        "--exposure": "exposure map or flat field",
        "--offset": "stored value without light",
    }.items():
        add(name, type=number_or_file, action="append", metavar="MAP", help=meaning)
    add("--gain", type=float, help="stored units for each photon")
    add("--read-noise", type=float, metavar="RMS", help="in photons (electrons)")
    add("--saturation", type=float, metavar="VALUE", help="pixels that reach it may be brighter")
    add(
        "--no-repair",
        dest="repair",
        action="store_false",
        default=None,
        help="do not look for blank areas, hot pixels, cosmic rays, saturation or flicker",
    )
    add("--mask", action="append", metavar="FILE", help="not zero at bad pixels")


def _add_run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solver and resources").add_argument
    add("--method", choices=METHODS, metavar="NAME", help=", ".join(METHODS))
    add("--x0", action="append", metavar="FILE", help="the image to start from")
    add("--tol", type=float, help="stop at this relative change of the image")
    add("--max-iter", type=int, metavar="N", help="stop after this many iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="for each channel of each frame")
    add("--threads", type=int, metavar="N", help="default: every core")
    add("--dtype", choices=("float32", "float64"), help="of the arithmetic and the output")
    add("--seed", type=int, help="of the automatic choice")
    add("--tile", type=_integers, metavar="Z,Y,X", help="restore in tiles of this shape")
    add(
        "--memory",
        metavar="SIZE",
        help="use no more than this, such as 2GB; on a cluster, each worker",
    )
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster of this scheduler")
    add("--resume", action="store_true", help="continue an interrupted run to .ome.zarr")


def _number_or(*words: str) -> Callable[[str], float | str]:
    def convert(text: str) -> float | str:
        value = number_or_file(text)
        if isinstance(value, str) and value not in words:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number or {' or '.join(words)}")
        return value

    return convert


def number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _integers(text: str) -> tuple[int, ...]:
    words = text.lower().replace("x", ",").split(",")
    if not all(word.strip().isdecimal() for word in words):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers")
    return tuple(map(int, words))


def _widths(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or Z,Y,X") from None


def _center(text: str) -> tuple[float, ...] | str:
    if text in ("peak", "centroid"):
        return text
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not coordinates, peak or centroid") from None
