"""Pair many inputs with outputs in one folder."""

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from acquire_deconv._errors import InputError
from acquire_deconv._files.request import Selection
from acquire_deconv._files.sources import files_of, glance, source_path, split_source
from acquire_deconv.io._atomic import is_zarr, writing
from acquire_deconv.io._conventions import UNNAMED
from acquire_deconv.io._numbered import numbered_sets
from acquire_deconv.io._read import images_in, known_suffix

ALL_SERIES = "all"

_FITS_SUFFIXES = (".fit", ".fts", ".fz", ".xisf")
_SET_SUFFIXES = (".tif", ".tiff", ".btf", ".ome", ".ics", ".ids")
# Fewer numbered files than this are more often two specimens than a stack.
_FEWEST_PLANES = 3


class FilePair(NamedTuple):
    source: str
    output: Path


def is_batch(sources: Sequence[str], output: str, series: str | None, stack: bool) -> bool:
    """Whether `output` is a folder to fill, and not the name of one image."""
    folder = output.endswith(("/", os.sep)) or _is_folder(Path(output))
    several = len(sources) > 1 or (_is_folder(Path(sources[0])) and not stack)
    return folder or series == ALL_SERIES or several


def as_stacks(sources: Sequence[str]) -> tuple[list[str], tuple[Path, ...]]:
    """For ``--stack``: the folders that are each one image, and the files named within them."""
    files = tuple(path for text in sources if not _is_folder(path := source_path(text)))
    folders = (str(path.parent) if (path := source_path(t)) in files else t for t in sources)
    return list(dict.fromkeys(folders)), files


def stack_notes(pairs: Sequence[FilePair]) -> list[str]:
    """A word on a batch whose files are named like the planes of a stack. The sky has no stacks."""
    paths = (source_path(pair.source) for pair in pairs)
    files = [path for path in paths if not known_suffix(path).startswith(_FITS_SUFFIXES)]
    for numbered in numbered_sets(list(dict.fromkeys(files))):
        if len(numbered.files) >= _FEWEST_PLANES and {"Z", UNNAMED} & set(numbered.letters):
            first = glance(str(next(iter(numbered.files))), Selection())
            if first and first.sizes.get("Z", 1) == first.sizes.get("T", 1) == 1:
                return [
                    f"the {len(numbered.files)} files {numbered.name} are restored one by one; "
                    "if they are the planes of a stack, --stack restores them together"
                ]
    return []


def expand_patterns(sources: Sequence[str]) -> list[str]:
    """Expand ``*`` and ``?``, which the shells of Windows leave to the program."""
    expanded = []
    for text in sources:
        is_pattern = ("*" in text or "?" in text) and not os.path.lexists(text)
        matches = sorted(glob.glob(text)) if is_pattern else []  # noqa: PTH207
        expanded += matches or [text]
    return expanded


def plan_batch(
    sources: Sequence[str],
    folder: Path,
    series: str | None,
    output_format: str | None,
    stacked: tuple[Path, ...] | None = None,
) -> list[FilePair]:
    """Name each output after its input, and make the folder. No output may replace any input.

    With ``--stack``, each source is one image, and `stacked` is what `as_stacks` gave.
    """
    if known_suffix(folder) and not _is_folder(folder):
        advice = "; --stack makes one image of numbered files" if stacked is None else ""
        raise InputError(f"several images need a folder as --output, not the file {folder}{advice}")
    files = list(sources)
    if stacked is None:
        listed = dict.fromkeys(file for text in sources for file in _files_in(text))
        files = list(_one_for_each_set(listed, series))
    if series == ALL_SERIES:
        files = [
            each for file in files for each in _series_in(file, Selection(stacked=stacked or ()))
        ]
    pairs = [FilePair(file, folder / _output_name(file, output_format)) for file in files]
    inputs = {source_path(file).resolve() for file in files}
    if any(pair.output.exists() for pair in pairs):
        inputs |= {path.resolve() for path in files_of(files, Selection(stacked=stacked or ()))}
    taken: dict[str, str] = {}
    for source, output in pairs:
        if output.resolve() in inputs:
            raise InputError(f"{output} is also an input; choose another folder for the outputs")
        # Some file systems ignore case.
        if (other := taken.setdefault(output.name.casefold(), source)) != source:
            raise InputError(f"{other} and {source} would both be written to {output}")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return pairs


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path) and not known_suffix(path).endswith(".zarr")


def _files_in(text: str) -> list[str]:
    if not _is_folder(Path(text)):
        return [text]
    if files := [str(path) for path in images_in(Path(text))]:
        return files
    raise InputError(f"the folder {text} holds no image files")


def _one_for_each_set(sources: Iterable[str], series: str | None) -> Iterator[str]:
    """Leave out the files that would give the same image as an earlier one of their set."""
    seen: set[Path] = set()
    for text in sources:
        path, own_series = split_source(text)
        if own_series is not None or not known_suffix(path).endswith(_SET_SUFFIXES):
            yield text
        elif path.resolve() not in seen:
            image = glance(text, Selection())
            # Without --series, a stage position that has its own file is its own image.
            files = (image.files if series else image.data.files) if image else (path,)
            if not (members := {file.resolve() for file in files}) <= seen:
                yield text
            seen |= members


def _series_in(text: str, selection: Selection) -> list[str]:
    image = glance(text, selection) if split_source(text)[1] is None else None
    numbers = image.series_names if image else {}
    return [f"{text}[{number}]" for number in numbers] if len(numbers) > 1 else [text]


def _output_name(text: str, output_format: str | None) -> str:
    path, series = split_source(text)
    suffix = known_suffix(path)
    stem = (
        path.name[: -len(suffix)] if suffix else path.resolve().name if path.is_dir() else path.stem
    )
    if series is not None:
        stem += "_s" + "".join(letter if letter.isalnum() else "_" for letter in series)
    return f"{stem}.{output_format or _nearest_format(suffix)}"


def _nearest_format(suffix: str) -> str:
    if suffix.startswith(_FITS_SUFFIXES):
        return "fits"
    if suffix.endswith(".zarr"):
        return "ome.zarr"
    return {".tif": "tif", ".tiff": "tif", ".npy": "npy", ".npz": "npy"}.get(suffix, "ome.tif")
