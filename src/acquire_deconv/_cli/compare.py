"""The ``compare`` command: run several methods on one image."""

import argparse
from pathlib import Path

from acquire_deconv._cli.optics import PSF_HELP, add_optics_arguments, optics_options
from acquire_deconv._cli.restore_flags import (
    METHODS,
    REGULARIZERS,
    add_selection_arguments,
    number_or_file,
    selection_of,
)
from acquire_deconv._cli.terminal import say
from acquire_deconv._files.request import Keywords, MapSources, Request, Resources

_KEYWORDS = ("weight", "regularizer", "smoothing", "boundary", "tol", "max_iter", "dtype")
_MAPS = ("background", "offset", "exposure", "mask", "x0")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IMAGE --psf PSF -o FOLDER [options]"
    add = parser.add_argument
    add("image", metavar="IMAGE", help="a blurred, noisy image file")
    add("--psf", required=True, help=PSF_HELP)
    add("-o", "--output", required=True, metavar="FOLDER", help="for the tables and the plot")
    add("--truth", metavar="FILE", help="the sharp image in the same units, to measure errors")
    add(
        "--methods",
        nargs="+",
        type=_methods,
        default=[],
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: all that can solve the problem)",
    )
    add("--channel", type=int, metavar="N", help="which channel, counted from 0")
    add("--frame", type=int, metavar="N", help="which frame, or which plane for a 2-D PSF")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add_selection_arguments(parser)

    add = parser.add_argument_group("problem", "A MAP is a number or a file.").add_argument
    add("--weight", type=float, help="of the regulariser (default: chosen from the image)")
    add("--regularizer", choices=REGULARIZERS[1:], default="tv", help="default: %(default)s")
    add("--smoothing", type=float, metavar="MU", help="for auto, acquire and sgp")
    add("--boundary", choices=("open", "periodic", "reflect"), help="default: open")
    add("--background", type=number_or_file, metavar="MAP", help="not part of the result")
    add("--offset", type=number_or_file, metavar="MAP", help="stored value without light")
    add("--exposure", type=number_or_file, metavar="MAP", help="exposure map or flat field")
    add("--mask", metavar="FILE", help="not zero at bad pixels")
    add_optics_arguments(parser)

    add = parser.add_argument_group("each run").add_argument
    add("--x0", type=number_or_file, metavar="MAP", help="the start (default: each method's own)")
    add("--tol", type=float, help="stop at this relative change of the image")
    add("--max-iter", type=int, metavar="N", help="stop after this many iterations")
    add("--time-limit", type=float, default=10.0, metavar="SECONDS", help="default: %(default)g")
    add("--threads", type=int, metavar="N", help="default: every core")
    add("--dtype", choices=("float32", "float64"), help="of the arithmetic")


def run(arguments: argparse.Namespace) -> int:
    from acquire_deconv._files import compare, compare_output
    from acquire_deconv._files.plan import input_files

    given, folder = vars(arguments), Path(arguments.output)
    request = Request(
        psfs=(arguments.psf,),
        optics=optics_options(arguments),
        keywords=Keywords(**{name: given[name] for name in _KEYWORDS}),
        resources=Resources(time_limit=arguments.time_limit, threads=arguments.threads),
        maps=MapSources(**{name: (given[name],) for name in _MAPS if given[name] is not None}),
        selection=selection_of(arguments),
    )
    inputs = list(input_files([arguments.image, arguments.truth], request))
    compare_output.check_folder(folder, arguments.overwrite, inputs)
    problem = compare.load_problem(
        arguments.image, request, arguments.channel, arguments.frame, arguments.truth
    )
    names = [name for group in arguments.methods for name in group]
    comparison = compare.Comparison(problem, names)
    for note in comparison.notes:
        say(f"Note: {note}")
    say(compare_output.heading(scored=problem.truth is not None))
    trials = []
    for method in comparison.methods:
        trials.append(comparison.run(method))
        say(compare_output.line(trials[-1]))
    for path in compare_output.write(folder, trials, arguments.overwrite):
        say(f"Wrote {path}")
    return 0


def _methods(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in METHODS:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(METHODS)}")
    return names
