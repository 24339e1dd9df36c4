"""Choose the writer for a name, and write atomically."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv.io._atomic import atomic, check_destination
from acquire_deconv.io._fits_write import fits_axes, write_fits, write_gzipped_fits
from acquire_deconv.io._guards import require_real
from acquire_deconv.io._image import Image
from acquire_deconv.io._numpy import write_npy
from acquire_deconv.io._record import encode_record
from acquire_deconv.io._tiff_write import write_imagej_tiff, write_ome_tiff
from acquire_deconv.io._zarr_write import write_ome_zarr

ZARR_SUFFIX = ".zarr"
FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fits.gz")

_WRITERS: dict[str, Callable[[Path, Image, str], None]] = {
    **dict.fromkeys([".ome.tif", ".ome.tiff", ".ome.btf"], write_ome_tiff),
    **dict.fromkeys([".tif", ".tiff"], write_imagej_tiff),
    **dict.fromkeys([".fits", ".fit", ".fts"], write_fits),
    ".fits.gz": write_gzipped_fits,
    ".npy": write_npy,
}


def write(
    path: str | os.PathLike[str],
    image: Image,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write an image with its calibration. The file appears whole or not at all.

    Parameters
    ----------
    path : path-like
        The ending chooses the format: ``.ome.tif`` (OME-TIFF), ``.tif`` (ImageJ TIFF), ``.fits``,
        ``.fits.gz``, ``.npy`` or, with the ``dask`` extra, ``.ome.zarr``.
    image : Image
        The pixels and their description. Axes are reordered where the format fixes their order.
    settings : mapping, optional
        JSON values that say how the image was made. They are stored with this package's version,
        and `read` returns them as ``image.record["settings"]``.
    overwrite : bool
        Whether an existing file may be replaced.

    Raises
    ------
    InputError
        If the file exists or cannot be written, or the ending is unknown.

    Examples
    --------
    >>> image = read("cells.nd2")  # doctest: +SKIP
    >>> write("sharp.ome.tif", dataclasses.replace(image, data=sharp))  # doctest: +SKIP
    """
    file = Path(path)
    suffix = _require_suffix(file)
    require_real(np.dtype(image.data.dtype))
    image = in_stored_order(image, suffix)
    record = encode_record(image, settings)
    if suffix == ZARR_SUFFIX:
        write_ome_zarr(file, image, record, overwrite=overwrite)
        return
    with atomic(file, overwrite=overwrite) as partial:
        _WRITERS[suffix](partial, image, record)


def in_stored_order(image: Image, suffix: str) -> Image:
    """The image with its axes as its record must name them."""
    if suffix not in FITS_SUFFIXES or (axes := fits_axes(image)) == image.axes:
        return image
    order = [image.axes.index(letter) for letter in axes]
    return replace(image, data=np.asarray(image.data).transpose(order), axes=axes)


def check_output(
    path: str | os.PathLike[str],
    *,
    overwrite: bool,
    inputs: Iterable[str | os.PathLike[str]] = (),
    size: int = 0,
) -> None:
    """Refuse now what `write` would refuse after the work, and any of `inputs` as the output."""
    file = Path(path)
    as_zarr = _require_suffix(file) == ZARR_SUFFIX
    sources = map(Path, inputs)
    check_destination(file, overwrite=overwrite, inputs=sources, size=size, as_zarr=as_zarr)


def output_suffix(path: Path) -> str:
    """The ending that marks a format we write, or ``""``."""
    suffixes = [*_WRITERS, ZARR_SUFFIX]
    return next((suffix for suffix in suffixes if path.name.lower().endswith(suffix)), "")


def _require_suffix(path: Path) -> str:
    if suffix := output_suffix(path):
        return suffix
    raise InputError(
        f"cannot write {path}: end its name in .ome.tif, .tif, .ome.zarr, .fits or .npy"
    )
