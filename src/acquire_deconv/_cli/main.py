"""Choose the command, run it, and turn bad input into one line and exit status 2."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from acquire_deconv._errors import InputError
from acquire_deconv._version import __version__

COMMANDS = {
    "restore": "restore image files",
    "demo": "restore a simulated specimen; needs no files",
    "info": "show what is understood of a file",
    "psf": "make a PSF from a model, or measure one from beads or stars",
    "simulate": "blur an image and add photon noise",
    "compare": "run several methods on one image and compare them",
}


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """Build the parser. Only the chosen command is imported, which keeps ``--help`` quick."""
    parser = argparse.ArgumentParser(
        prog="acquire-deconv", description="Restore blurred, photon-limited images."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = import_module(f"acquire_deconv._cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = build_parser(words[0] if words else None).parse_args(words)
    try:
        return int(arguments.run(arguments))
    except InputError as error:
        print(f"acquire-deconv: {error}", file=sys.stderr)
        return 2
