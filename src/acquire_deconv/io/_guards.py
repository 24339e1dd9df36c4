"""Refuse damaged and oversized files clearly, and before allocating anything."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._errors import InputError
from acquire_deconv._memory import available_bytes, format_bytes

_MOST_PLANES = 10**7


class FileError(InputError):
    """Bad input whose message already names the file."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one line that names it."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError) as error:
        raise FileError(f"{path}: {error.strerror or error}") from None
    except EOFError:
        raise FileError(f"{path}: the file is truncated") from None
    # The formats' libraries raise anything from struct.error to AssertionError on damaged bytes.
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise FileError(f"{path}: the file is damaged or of another format ({cause})") from error


@contextmanager
def reopened(handle: Any) -> Iterator[Any]:
    """tifffile's handle of a file. It closes all files of a set but the first."""
    if not handle.closed:
        yield handle
        return
    handle.open()
    try:
        yield handle
    finally:
        handle.close()


def import_extra(module: str, extra: str, user: str = "this format") -> Any:
    """Import an optional reader, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        # This Python's own pip finds the package installed, wherever it came from.
        raise InputError(
            f"{user} needs the {module} package, which the {extra} extra brings: "
            f'{sys.executable} -m pip install "acquire-deconv[{extra}]"'
        ) from None


def byte_count(shape: tuple[int, ...], dtype: DTypeLike) -> int:
    """The size of an array, in Python integers, which a false header cannot overflow."""
    return math.prod(int(length) for length in shape) * np.dtype(dtype).itemsize


def require_memory(shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Refuse an array that is larger than the free memory."""
    needed, free = byte_count(shape, dtype), available_bytes()
    if needed > free:
        raise InputError(
            f"an image of shape {tuple(shape)} needs {format_bytes(needed)} of memory, "
            f"and {format_bytes(free)} is free"
        )


def require_length(path: Path, end: int) -> None:
    """Refuse a file that stops before the byte at which its header says the pixels end."""
    length = path.stat().st_size
    if end > length:
        raise InputError(
            f"the file is truncated: its header describes {format_bytes(end)}, "
            f"but it holds {format_bytes(length)}"
        )


def require_plane_count(count: int) -> None:
    """Refuse a number of planes that could only be listed at great cost, and is surely false."""
    if count > _MOST_PLANES:
        raise InputError(f"its header describes {count} planes, more than {_MOST_PLANES}")


def require_real(dtype: np.dtype[Any]) -> None:
    """Refuse anything but real numbers."""
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded")
    if dtype.kind not in "buif":
        raise InputError(f"it holds values of type {dtype}, and an image needs real numbers")
