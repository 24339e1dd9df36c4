"""Pair many inputs with outputs in one folder."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._files.sources import source_path, split_source
from acquire_deconv.io._atomic import is_zarr, writing
from acquire_deconv.io._read import known_suffix

ALL_SERIES = "all"

# Beside images, these are more often logs and measurements than pixels.
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


class FilePair(NamedTuple):
    source: str
    output: Path


def is_batch(sources: Sequence[str], output: str, series: str | None) -> bool:
    """Whether `output` is a folder to fill, and not the name of one image."""
    folder = output.endswith(("/", os.sep)) or _is_folder(Path(output))
    return folder or series == ALL_SERIES or len(sources) > 1 or _is_folder(Path(sources[0]))


def expand_patterns(sources: Sequence[str]) -> list[str]:
    """Expand ``*`` and ``?``, which the shells of Windows leave to the program."""
    expanded = []
    for text in sources:
        is_pattern = ("*" in text or "?" in text) and not os.path.lexists(text)
        matches = sorted(glob.glob(text)) if is_pattern else []  # noqa: PTH207
        expanded += matches or [text]
    return expanded


def plan_batch(
    sources: Sequence[str], folder: Path, series: str | None, output_format: str | None
) -> list[FilePair]:
    """Name each output after its input, and make the folder. No output may replace any input."""
    if known_suffix(folder) and not _is_folder(folder):
        raise InputError(f"several images need a folder as --output, not the file {folder}")
    files = list(dict.fromkeys(file for text in sources for file in _files_in(text)))
    if series == ALL_SERIES:
        files = [each for file in files for each in _series_in(file)]
    pairs = [FilePair(file, folder / _output_name(file, output_format)) for file in files]
    inputs = {source_path(file).resolve() for file in files}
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
    visible = (path for path in sorted(Path(text).iterdir()) if not path.name.startswith("."))
    files = [str(path) for path in visible if known_suffix(path) not in ("", *_TEXT_SUFFIXES)]
    if not files:
        raise InputError(f"the folder {text} holds no image files")
    return files


def _series_in(text: str) -> list[str]:
    path, series = split_source(text)
    if series is not None:
        return [text]
    try:
        numbers = io.read(path, lazy=True).series_names
    except InputError:
        # The file fails in its turn, with this cause, and the others go on.
        return [text]
    return [f"{text}[{number}]" for number in numbers] if len(numbers) > 1 else [text]


def _output_name(text: str, output_format: str | None) -> str:
    path, series = split_source(text)
    suffix = known_suffix(path)
    stem = path.name[: -len(suffix)] if suffix else path.stem
    if series is not None:
        stem += "_s" + "".join(letter if letter.isalnum() else "_" for letter in series)
    return f"{stem}.{output_format or _nearest_format(suffix)}"


def _nearest_format(suffix: str) -> str:
    if suffix.startswith((".fit", ".fts", ".fz")):
        return "fits"
    if suffix.endswith(".zarr"):
        return "ome.zarr"
    return {".tif": "tif", ".tiff": "tif", ".npy": "npy", ".npz": "npy"}.get(suffix, "ome.tif")
