"""Everything that the commands print: single lines, free of control characters."""

import io
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TextIO

from acquire_deconv._errors import RestorationWarning

# Control and format characters, surrogates and line breaks could move the cursor or forge a line.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
# Keywords of `restore` that stand as words of their own in its messages.
_KEYWORD = re.compile(
    r"(?<![^\s(])(channel_axis|conserve_flux|max_iter|psf_center|read_noise|time_limit)(?![^\s,;)])"
)
# The others are ordinary words too, and count only in advice, as in "set saturation".
_PLAIN_KEYWORD = r"(?:background|dtype|gain|offset|saturation|tol)\b"
_ADVICE = re.compile(rf"\b(?:[Ss]et|[Gg]ive|lower|use)(?:(?:,| and| or)? {_PLAIN_KEYWORD})+")

_SUBJECT: ContextVar[str] = ContextVar("subject", default="")


def printable(text: str) -> str:
    """The text with each control character spelled out, as in ``\\x1b``."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in _UNPRINTABLE else character
        for character in text
    )


def with_flags(message: str) -> str:
    """A message of the library, with ``--max-iter`` where it says ``max_iter``."""
    message = _ADVICE.sub(lambda match: re.sub(_PLAIN_KEYWORD, r"--\g<0>", match[0]), message)
    message = message.replace("repair=False", "--no-repair")
    message = re.sub(r'(--\w+)="(\w+)"', r"\1 \2", message)
    return _KEYWORD.sub(lambda match: "--" + match[0].replace("_", "-"), message)


def dimensions(sizes: Mapping[str, int]) -> str:
    """Axes and shape, such as ``ZYX 21 × 150 × 150``."""
    return f"{''.join(sizes)} {' × '.join(map(str, sizes.values()))}"


def say(text: str) -> None:
    """Print one line of results."""
    _print(text, sys.stdout)


def complain(text: str) -> None:
    """Print one line of trouble."""
    _print(text, sys.stderr)


@contextmanager
def tidy_terminal() -> Iterator[None]:
    """Show each warning as one line, and let no character make printing fail."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", RestorationWarning)
        warnings.showwarning = _show_warning
        yield


@contextmanager
def warnings_about(name: str) -> Iterator[None]:
    """Begin this thread's warnings with a file's name, which in a batch nothing else gives."""
    token = _SUBJECT.set(f"{name}: ")
    try:
        yield
    finally:
        _SUBJECT.reset(token)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    complain(f"Warning: {_SUBJECT.get()}{with_flags(' '.join(str(message).split()))}")


def _print(text: str, stream: TextIO) -> None:
    # A progress bar can be on screen only if its library is loaded.
    bars = sys.modules.get("tqdm")
    with bars.tqdm.external_write_mode(stream) if bars else nullcontext():
        print(printable(text), file=stream, flush=True)
