"""Keep what an acquisition finished before it was stopped."""

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._found import Found
from acquire_deconv.io._lazy import PartArray

_WORDS = {"T": "time points", "Z": "planes"}


def keep_complete(found: Found, written: NDArray[np.bool_]) -> None:
    """Cut a lazy image to its complete time points or, if there is none, its complete planes.

    `written` tells, along the leading axes, which planes the file holds. Gaps are refused.
    """
    letters, lengths = found.letters[: written.ndim], {}
    lacking = f"{np.size(written) - np.count_nonzero(written)} of its {np.size(written)} planes"
    for letter in _WORDS:
        if written.all() or letter not in letters:
            continue
        axis = letters.index(letter)
        steps = np.moveaxis(written, axis, 0).reshape(written.shape[axis], -1)
        complete = int(steps.all(axis=1).argmin())
        if steps[complete + 1 :].any():
            break
        lengths[axis] = max(complete, 1)
        written = written.take(range(lengths[axis]), axis)
    if not written.all():
        raise InputError(f"{lacking} are missing, and not only the last ones")
    for axis, length in lengths.items():
        found.warnings += (stopped_early(letters[axis], length, found.data.shape[axis]),)
    if lengths:
        found.data = PartArray(found.data, {}, lengths)


def stopped_early(letter: str, kept: int, planned: int) -> str:
    return f"the acquisition stopped early: {kept} of its {planned} {_WORDS[letter]} are read"
