"""Choose the command, run it, and turn bad input into one line and exit status 2."""

import argparse
import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from acquire_deconv._cli.terminal import complain, tidy_terminal, with_flags
from acquire_deconv._errors import InputError
from acquire_deconv._version import __version__

PROGRAM = "acquire-deconv"
FAILURE, BAD_INPUT, INTERRUPTED = 1, 2, 130

COMMANDS = {
    "restore": "restore image files",
    "demo": "restore a simulated specimen; needs no files",
    "info": "show what is understood of a file",
    "psf": "make a PSF from a model, or measure one from beads or stars",
    "simulate": "blur an image and add photon noise",
    "compare": "run several methods on one image and compare them",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain(f"{PROGRAM}: {message} (see {self.prog} --help)")
        raise SystemExit(BAD_INPUT)


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """Build the parser. Only the chosen command is imported, which keeps ``--help`` quick."""
    parser = _Parser(prog=PROGRAM, description="Restore blurred, photon-limited images.")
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
    with tidy_terminal(), _termination_as_interrupt():
        try:
            arguments = build_parser(words[0] if words else None).parse_args(words)
            arguments.command_line = shlex.join([PROGRAM, *words])
            return int(arguments.run(arguments))
        except InputError as error:
            return _fail(with_flags(str(error)), BAD_INPUT)
        except KeyboardInterrupt:
            return _fail("interrupted", INTERRUPTED)
        except MemoryError:
            return _fail("out of memory; --memory or --tile make a run use less", FAILURE)
        except BrokenPipeError:
            # The reader has left, as `head` does. Python would complain again when it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILURE
        except OSError as error:
            return _fail(str(error), FAILURE)


def _fail(cause: str, status: int) -> int:
    complain(f"{PROGRAM}: {cause}")
    return status


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Let a run that a job scheduler ends remove its partial files, as it does on Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
