"""What a run may use: the ``tile`` and ``memory`` arguments, and the memory that is free."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._memory import available_bytes, format_bytes
from acquire_deconv._types import Shape
from acquire_deconv.model import _checks as check

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?)b?|b|bytes)\s*", re.IGNORECASE)
_PROGRAM_BYTES = 300_000_000  # Python, the libraries and the compiled kernels
_SHARE_OF_FREE = 0.8


@dataclass(frozen=True)
class Allowance:
    """The bytes that one task may allocate. With `spread`, tiles are wanted before they must be."""

    size: int
    spread: bool = False


def parse_memory(memory: int | str | None) -> int | None:
    """A budget in bytes. Text needs a unit: nobody who types ``--memory 8`` means bytes."""
    if memory is None:
        return None
    size = 0.0
    if isinstance(memory, str) and (match := _SIZE.fullmatch(memory)):
        power = " kmgt".index((match[2] or " ").lower())
        size = float(match[1]) * (1024 if match[3] else 1000) ** power
    elif isinstance(memory, Real) and not isinstance(memory, bool):
        size = float(memory)
    if not 1 <= size < np.inf:
        raise InputError(f'memory must be a size such as "2GB" or "500MiB", not {memory!r}')
    return int(size)


def parse_tile(tile: int | Sequence[int] | None, shape: Shape) -> Shape | None:
    """One length an axis. A single length holds for all; a short list leaves the first uncut."""
    if tile is None:
        return None
    given = list(tile) if isinstance(tile, Sequence | np.ndarray) and np.ndim(tile) else [tile]
    lengths = [check.whole_number("tile", length, least=1) for length in given]
    if not 1 <= len(lengths) <= len(shape):
        raise InputError(
            f"tile has {len(lengths)} lengths, but what is restored at a time has shape {shape}"
        )
    if len(lengths) == 1:
        lengths *= len(shape)
    return tuple(map(min, shape, [*shape[: -len(lengths)], *lengths]))


def for_work(budget: int) -> int:
    """What a budget leaves beside the program. One too small to hold both is all for the work."""
    return max(budget - _PROGRAM_BYTES, min(budget, _PROGRAM_BYTES))


def local_allowance(budget: int | None, result_bytes: int = 0) -> int:
    """What this process may allocate for its tasks, beside a result that it holds."""
    free = available_bytes()
    if result_bytes >= free:
        raise InputError(
            f"the result needs {format_bytes(result_bytes)} of memory, and {format_bytes(free)} is "
            "free; pass a Dask array, or use the command, which streams from file to file"
        )
    room = int(_SHARE_OF_FREE * (free - result_bytes))
    return room if budget is None else min(room, for_work(budget))
