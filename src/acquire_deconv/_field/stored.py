"""A field as a ``.npz`` file.

Beside ``format`` and ``format_version`` it holds ``basis``, ``weights``, and ``nodes0`` and so on
for each axis. ``psf`` is the mean, for programs that take one PSF.
"""

import os
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array

FORMAT, FORMAT_VERSION = "acquire-deconv PSF field", 1

Parts: TypeAlias = tuple[Array, Array, tuple[Array, ...]]


def write(path: Path, mean: Array, parts: Parts, overwrite: bool) -> None:
    if path.suffix.lower() != ".npz":
        raise InputError(f"a PSF field is saved as a .npz file, not as {path.name}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; overwrite=True replaces it")
    basis, weights, nodes = parts
    entries: dict[str, Any] = {"psf": mean, "basis": basis, "weights": weights}
    entries |= {f"nodes{axis}": along for axis, along in enumerate(nodes)}
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        with partial.open("wb") as file:
            np.savez(file, **entries, format=FORMAT, format_version=FORMAT_VERSION)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def holds_field(path: Path) -> bool:
    """Whether this is an archive that calls itself a field."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return {"format.npy", "format_version.npy"} <= set(archive.namelist())
    return False


def read(path: Path) -> Parts:
    if not holds_field(path):
        raise InputError(f"{path} is not a whole file of a PSF field")
    try:
        with np.load(path) as entries:
            name, version = (entries[key].item() for key in ("format", "format_version"))
            if (name, version) != (FORMAT, FORMAT_VERSION):
                raise InputError(
                    f"it is {name!r} of format version {version!r}, and this release reads "
                    f"fields up to {FORMAT_VERSION}; upgrade acquire-deconv"
                )
            basis, weights = (entries[key].astype(np.float64) for key in ("basis", "weights"))
            nodes = tuple(entries[f"nodes{i}"].astype(np.float64) for i in range(basis.ndim - 1))
        _require_sound(basis, weights, nodes)
    except (KeyError, TypeError, ValueError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read the PSF field {path}: {error}") from None
    return basis, weights, nodes


def _require_sound(basis: Array, weights: Array, nodes: tuple[Array, ...]) -> None:
    if not 1 <= len(nodes) <= 3 or weights.shape != (len(basis), *map(len, nodes)):
        raise InputError("the shapes of its basis, weights and nodes do not agree")
    if not all(a.ndim == 1 and np.isfinite(a).all() and (np.diff(a) > 0).all() for a in nodes):
        raise InputError("its nodes do not rise")
    rows = basis.reshape(len(basis), -1)
    for psf in (*rows, *(mix @ rows for mix in weights.reshape(len(basis), -1).T)):
        if not (psf.min() >= -1e-9 and abs(psf.sum() - 1) < 1e-6):
            raise InputError("one of its PSFs is negative, or does not sum to 1")
