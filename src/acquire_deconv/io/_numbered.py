"""Numbered files, such as ``cell_t01_z003.tif``, as one image."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import UNNAMED, Series, choose_series, mean_step, per_channel
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import reading
from acquire_deconv.io._lazy import Box, LazyArray, gather

Opener = Callable[[Path, Series], Found]

# The words that, just before a number, say what it counts.
_LETTERS = {
    **dict.fromkeys(["z", "zstep", "slice", "plane"], "Z"),
    **dict.fromkeys(["t", "tp", "time", "timepoint", "frame"], "T"),
    **dict.fromkeys(["c", "ch", "channel", "w"], "C"),
}
_NUMBER = re.compile(r"([0-9]+)")


class NumberedSet(NamedTuple):
    """Files whose names differ only in the numbers that count along the axes `letters`."""

    name: str
    letters: str
    files: dict[Path, tuple[int, ...]]


def numbered_sets(files: Sequence[Path]) -> list[NumberedSet]:
    """The sets among these files, by their names alone."""
    alike: dict[tuple[str, ...], list[Path]] = defaultdict(list)
    for file in files:
        alike[tuple(_NUMBER.split(file.name)[::2])].append(file)
    sets = [each for words, group in alike.items() for each in _sets_of(words, group)]
    return [each for each in sets if len(each.files) > 1]


def _sets_of(words: tuple[str, ...], files: list[Path]) -> list[NumberedSet]:
    numbers = [[int(digits) for digits in _NUMBER.findall(file.name)] for file in files]
    varying = [n for n, column in enumerate(zip(*numbers, strict=True)) if len(set(column)) > 1]
    labels = {n: re.split("[^a-z]", words[n].lower().rstrip("_-= "))[-1] for n in varying}
    axes = {n: _LETTERS[label] for n, label in labels.items() if label in _LETTERS}
    others = [n for n in varying if n not in axes]
    # Beside a number for Z or time, one without a label counts specimens.
    if others and not {"Z", "T"} & set(axes.values()):
        axes[others[-1]] = UNNAMED
    order = sorted(axes, key=lambda n: f"TCZ{UNNAMED}".index(axes[n]))
    sets: dict[str, NumberedSet] = {}
    for file, row in sorted(zip(files, numbers, strict=True), key=lambda pair: pair[1]):
        parts = _NUMBER.split(file.name)
        name = "".join("#" if n % 2 and n // 2 in axes else part for n, part in enumerate(parts))
        members = sets.setdefault(name, NumberedSet(name, "".join(axes[n] for n in order), {}))
        members.files[file] = tuple(row[n] for n in order)
    return list(sets.values())


def open_numbered(files: Sequence[Path], series: Series, open_file: Opener) -> Found:
    if not files:
        raise InputError("the folder holds no image files")
    sets = numbered_sets(files)
    # Where the files' own metadata join them, that is better than their names.
    probe = next(iter(sets[0].files)) if sets else files[0]
    joined = {file.resolve() for file in _opened(probe, None, open_file).files}
    if joined >= {file.resolve() for file in (sets[0].files if sets else files)}:
        return _opened(probe, series, open_file)
    if not sets:
        raise InputError("its files are not numbered alike, as cell_z01.tif and cell_z02.tif are")
    names = dict(enumerate(each.name for each in sets))
    number = choose_series(names, series)
    found = _stacked(sets[number], open_file)
    found.series, found.series_names = number, names
    numbered = {file for each in sets for file in each.files}
    if strays := [file.name for file in files if file not in numbered]:
        more = f" and {len(strays) - 1} more" if strays[1:] else ""
        found.notes += (f"left out, as not numbered like the others: {strays[0]}{more}",)
    return found


def _opened(file: Path, series: Series, open_file: Opener) -> Found:
    with reading(file):
        return open_file(file, series)


def _grid(numbered: NumberedSet) -> NDArray[Any]:
    """The files in the order of their numbers. A gap would put planes at the wrong depth."""
    at = {place: file.absolute() for file, place in numbered.files.items()}
    if len(at) < len(numbered.files):
        raise InputError(f"two of the files {numbered.name} have the same number")
    counted = [sorted(set(column)) for column in zip(*at, strict=True)]
    for letter, numbers in zip(numbered.letters, counted, strict=True):
        step = min((high - low for low, high in pairwise(numbers)), default=1)
        gaps = [(low, high) for low, high in pairwise(numbers) if high - low != step]
        if gaps and letter != "C":
            raise InputError(
                "{} lacks the numbers between {} and {}".format(numbered.name, *gaps[0])
            )
    shape = [len(numbers) for numbers in counted]
    if math.prod(shape) != len(at):
        lacking = next(place for place in product(*counted) if place not in at)
        where = ", ".join(map("{} {}".format, numbered.letters.replace(UNNAMED, "#"), lacking))
        raise InputError(f"{numbered.name} lacks the file for {where}")
    return np.array([at[place] for place in sorted(at)], object).reshape(shape)


def _stacked(numbered: NumberedSet, open_file: Opener) -> Found:
    grid = _grid(numbered)
    first = _opened(grid.flat[0], None, open_file)
    members = np.empty(grid.shape, object)
    for place, file in np.ndenumerate(grid):
        member = _opened(file, None, open_file)
        kinds = [f"{each.data.dtype} of shape {each.data.shape}" for each in (member, first)]
        if kinds[0] != kinds[1]:
            raise InputError(f"{file.name} is {kinds[0]}, but {grid.flat[0].name} is {kinds[1]}")
        members[place] = replace(member, data=None, header=None)  # Some formats are read whole.

    def along(letter: str) -> list[Found]:
        if letter not in numbered.letters:
            return []
        lines = np.moveaxis(members, numbered.letters.index(letter), -1)
        return list(lines[(0,) * (grid.ndim - 1)])

    def step(letter: str) -> float | None:
        return mean_step([each.coordinates.get(letter) for each in along(letter) or along(UNNAMED)])

    inner = [
        (a, n) for a, n in zip(first.letters, first.data.shape, strict=True) if n > 1 or a in "YX"
    ]
    data = _FileStack(grid, [length for _, length in inner], first.data.dtype, open_file)
    letters = numbered.letters + "".join(letter for letter, _ in inner)
    found = replace(first, data=data, letters=letters, mask=None, record=None)
    found.steps = {**first.steps, "Z": step("Z") or first.steps.get("Z")}
    found.time_step = step("T") or first.time_step
    found.files = tuple(file for member in members.flat for file in member.files)
    found.warnings = tuple(dict.fromkeys(text for each in members.flat for text in each.warnings))
    if any(member.mask is not None for member in members.flat):
        found.warnings += ("the pixels that the files mark as unusable are used in a stack",)
    if channels := along("C"):
        found.channel_names = per_channel("".join(each.channel_names) for each in channels)
        listed: dict[str, Any] = {
            name: per_channel(next(iter(getattr(each.optics, name)), None) for each in channels)
            for name in ("emission", "excitation", "pinhole")
        }
        found.optics = replace(first.optics, **listed)
    return found


class _FileStack(LazyArray):
    """A grid of files, each opened only when its pixels are asked for."""

    def __init__(
        self, grid: NDArray[Any], shape: list[int], dtype: np.dtype[Any], open_file: Opener
    ) -> None:
        super().__init__(grid.flat[0].parent, (*grid.shape, *shape), dtype)
        self._grid, self._open_file = grid, open_file

    def read_box(self, box: Box) -> NDArray[Any]:
        def read(place: tuple[int, ...], part: Box) -> Any:
            member, parts = _opened(self._grid[place], None, self._open_file), iter(part)
            axes = zip(member.letters, member.data.shape, strict=True)
            return member.data[tuple(next(parts) if n > 1 or a in "YX" else 0 for a, n in axes)]

        return gather(box, self._grid.ndim, self.dtype, read)
