"""Choose the reader for a file and apply what is common to all formats."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv.io import (
    _czi,
    _fits,
    _ics,
    _imaris,
    _matlab,
    _microscopes,
    _numpy,
    _olympus,
    _picture,
    _table,
    _tiff,
    _xisf,
)
from acquire_deconv.io._atomic import is_zarr
from acquire_deconv.io._conventions import Series, list_series
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import reading
from acquire_deconv.io._image import Image
from acquire_deconv.io._lazy import LazyArray
from acquire_deconv.io._numbered import open_numbered
from acquire_deconv.io._zarr import open_zarr

Reader = Callable[[Path, Series], Found]

_FITS_SUFFIXES = [base + end for base in (".fits", ".fit", ".fts") for end in (".gz", ".fz", "")]
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_READERS: dict[str, Reader] = {
    **dict.fromkeys([".ome.tif", ".ome.tiff", ".ome.btf"], _tiff.open_tiff),
    **dict.fromkeys([".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"], _tiff.open_tiff),
    **dict.fromkeys([*_FITS_SUFFIXES, ".fz"], _fits.open_fits),
    **dict.fromkeys([".png", ".jpg", ".jpeg"], _picture.open_picture),
    **dict.fromkeys(_TEXT_SUFFIXES, _table.open_table),
    **dict.fromkeys([".oib", ".oif"], _olympus.open_olympus),
    **dict.fromkeys([".ics", ".ids", ".ids.gz"], _ics.open_ics),
    **dict.fromkeys([".mrc", ".map", ".rec", ".mrcs"], _microscopes.open_mrc),
    **dict.fromkeys([".dv", ".r3d"], _microscopes.open_deltavision),
    **dict.fromkeys([".ome.zarr", ".zarr"], open_zarr),
    ".npy": _numpy.open_npy,
    ".npz": _numpy.open_npz,
    ".mat": _matlab.open_matlab,
    ".nd2": _microscopes.open_nd2,
    ".lif": _microscopes.open_lif,
    ".czi": _czi.open_czi,
    ".ims": _imaris.open_imaris,
    ".xisf": _xisf.open_xisf,
    ".companion.ome": _tiff.open_companion,
}
_SIGNATURES: dict[bytes, Reader] = {
    **dict.fromkeys([b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"], _tiff.open_tiff),
    **dict.fromkeys([b"\x89PNG", b"\xff\xd8\xff"], _picture.open_picture),
    b"SIMPLE  =": _fits.open_fits,
    b"\x93NUMPY": _numpy.open_npy,
    _xisf.SIGNATURE: _xisf.open_xisf,
}


def read(
    path: str | os.PathLike[str],
    series: int | str | None = None,
    *,
    axes: str | None = None,
    lazy: bool = False,
) -> Image:
    """Read an image with its axes and calibration.

    Parameters
    ----------
    path : path-like
        A TIFF, FITS, XISF, ICS, PNG, JPEG, NumPy, MATLAB or text file; with the ``formats`` extra
        an ND2, CZI, LIF, OIB, OIF, IMS, MRC or DeltaVision file; with the ``dask`` extra an
        OME-Zarr folder. Any other folder gives its numbered files as one image.
    series : int or str, optional
        Which of several images to read, by number or name: a scene, a FITS extension, a MATLAB
        variable. The default is the first, or in FITS the first science image.
    axes : str, optional
        Letters from ``"TCZYXS"`` that overrule the file's names for its axes.
    lazy : bool
        Leave the pixels in the file: ``data`` can then be pickled, and slicing it reads only that
        region. PNG, JPEG, MATLAB, ``.npz``, compressed XISF and text files are always read whole.

    Returns
    -------
    Image
        The stored values, not rescaled, in this machine's byte order.

    Raises
    ------
    InputError
        If the file is missing, damaged, of an unknown format or larger than the free memory.

    Warns
    -----
    RestorationWarning
        If a part is lacking, as when an acquisition stopped early. ``notes`` says the same.

    Examples
    --------
    >>> image = read("cells.ome.tif")  # doctest: +SKIP
    >>> image.axes, image.spacing  # doctest: +SKIP
    ('CZYX', (0.3, 0.065, 0.065))
    """
    file = Path(path)
    with reading(file):
        found = _open(file, series)
    return _finished(found, file, series, axes, lazy)


def read_numbered(files: Sequence[Path], series: Series, axes: str | None) -> Image:
    """Open these numbered files lazily as one image, as `read` does with those of a folder."""
    with reading(files[0].parent):
        found = open_numbered(files, series, _open)
    return _finished(found, files[0].parent, series, axes, lazy=True)


def known_suffix(path: Path) -> str:
    """The ending, such as ``".ome.tif"``, that marks a readable format, or ``""``."""
    return next((suffix for suffix in _READERS if path.name.lower().endswith(suffix)), "")


def images_in(folder: Path) -> list[Path]:
    """The image files of a folder. Text beside them is more often a log than pixels."""
    passed_over = ("", ".ids", ".ids.gz", *_TEXT_SUFFIXES)
    visible = (path for path in sorted(folder.iterdir()) if not path.name.startswith("."))
    return [path for path in visible if known_suffix(path) not in passed_over]


def _finished(found: Found, path: Path, series: Series, axes: str | None, lazy: bool) -> Image:
    with reading(path):
        image = found.to_image(None if axes is None else axes.upper())
    for message in found.warnings:
        warnings.warn(message, RestorationWarning, stacklevel=3)
    if series is None and len(image.series_names) > 1:
        note = (
            f"the {'folder' if path.is_dir() else 'file'} holds the series "
            f"{list_series(image.series_names)}; {image.series} is used (--series chooses)"
        )
        image = replace(image, notes=(note, *image.notes))
    if isinstance(image.data, LazyArray) and not lazy:
        mask = None if image.mask is None else image.mask[...]
        return replace(image, data=image.data[...], mask=mask)
    return image


def _open(path: Path, series: Series) -> Found:
    if path.is_dir() and not is_zarr(path):
        return open_numbered(images_in(path), series, _open)
    found = _reader_for(path)(path, series)
    found.files = (path, *found.files)
    return found


def _reader_for(path: Path) -> Reader:
    if path.is_dir():
        return open_zarr
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file")
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise InputError("the file is empty")
    for signature, reader in _SIGNATURES.items():
        if start.startswith(signature):
            return reader
    if suffix := known_suffix(path):
        return _READERS[suffix]
    raise InputError(
        "unknown format; TIFF, FITS, XISF, ICS, PNG, JPEG, NumPy, MATLAB, text tables, OME-Zarr, "
        "ND2, CZI, LIF, OIB, OIF, IMS, MRC and DeltaVision are read"
    )
