"""Files as a command line names them: ``FILE``, or ``FILE[SERIES]`` for one of its images."""

import os
import re
from pathlib import Path

from acquire_deconv import io

_WITH_SERIES = re.compile(r"(.+)\[([^][]+)\]", re.DOTALL)


def split_source(text: str) -> tuple[Path, str | None]:
    """The path and the series. Brackets that are part of a real file's name stay in it."""
    match = _WITH_SERIES.fullmatch(text)
    if match and not os.path.lexists(text):
        return Path(match[1]), match[2]
    return Path(text), None


def source_path(text: str) -> Path:
    return split_source(text)[0]


def read_source(text: str, *, axes: str | None = None, lazy: bool = False) -> io.Image:
    return io.read(*split_source(text), axes=axes, lazy=lazy)
