"""FITS grids of effective PSFs, as STPSF writes them and in STScI's standard format (STDPSF).

An effective PSF holds, at each of its finer steps, what a whole pixel centred there would get. So
it is sampled at the detector's pixels, not binned into them.
"""

from collections.abc import Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array

_STANDARD_OVERSAMPLING = 4
_MOST_OVERSAMPLING = 100


def is_grid(header: Mapping[str, Any] | None) -> bool:
    return header is not None and ("DET_YX0" in header or "NXPSFS" in header)


def oversampling(header: Mapping[str, Any]) -> float:
    """How many of the array's pixels make a detector's; 1 if the header does not say."""
    factors = [number(header, key) for key in ("DET_SAMP", "OVERSAMP", "OVRSAMP", "OVERSMPL")]
    # Beside DET_SAMP, OVERSAMP is that of the calculation, unless it says that the array is binned.
    factor = 1.0 if factors[1] == 1 else next(filter(None, factors), 1.0)
    if not 1 <= factor <= _MOST_OVERSAMPLING:
        raise InputError(f"its header gives an oversampling of {factor:g}")
    return factor


def number(header: Mapping[str, Any], key: str) -> float | None:
    """A card's value, if it is a finite number."""
    value = header.get(key)
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and isfinite(value)
    return float(value) if is_number and value is not None else None


def sampled(psf: Array, steps: Sequence[float], centre: Sequence[float]) -> Array:
    """An effective PSF at every so many of its pixels, with ``centre`` in the middle."""
    from scipy.ndimage import map_coordinates

    axes = []
    for length, step, at in zip(psf.shape, steps, centre, strict=True):
        reach = min(at, length - 1 - at) // step
        axes.append(at + step * np.arange(-reach, reach + 1))
    places = np.meshgrid(*axes, indexing="ij")
    return np.asarray(np.maximum(map_coordinates(psf, places, mode="nearest"), 0))


def read(path: Path) -> tuple[list[Array], Array]:
    """The PSFs at the detector's pixels, and their (y, x) on it."""
    from astropy.io import fits

    try:
        with fits.open(path, ignore_missing_end=True, memmap=False) as file:
            header, data = file[0].header, np.array(file[0].data, np.float64, ndmin=3)
        if not is_grid(header):
            raise InputError("its header has neither DET_YX0 nor NXPSFS")
        is_standard = "NXPSFS" in header
        positions = _standard_positions(header) if is_standard else _listed(header, len(data))
        step = _STANDARD_OVERSAMPLING if is_standard else oversampling(header)
        if data.ndim != 3 or len(data) != len(positions) or not np.isfinite(data).all():
            raise InputError(f"it does not hold a finite PSF for each of {len(positions)} places")
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"cannot read {path} as a grid of PSFs: {error}") from None
    centre = (np.array(data.shape[1:]) - 1) / 2
    return [sampled(psf, (step, step), centre.tolist()) for psf in data], positions


def _listed(header: Any, count: int) -> Array:
    pairs = (str(header[f"DET_YX{index}"]).strip("() ").split(",") for index in range(count))
    return np.array([(float(y), float(x)) for y, x in pairs])


def _standard_positions(header: Any) -> Array:
    """Row by row, counted from 1 in the file."""

    def along(prefix: str, count: int) -> Array:
        if f"{prefix}01" in header:
            return np.array(
                [header[f"{prefix}{index:02d}"] for index in range(1, count + 1)], float
            )
        cards = (str(header.get(f"{prefix}{letter}5", "")) for letter in "ABCD")
        return np.array(" ".join(cards).split(), float)

    rows, columns = along("JPSFY", header["NYPSFS"]), along("IPSFX", header["NXPSFS"])
    # Where two detectors meet, each has a row of its own.
    if min(np.diff(each).min(initial=np.inf) for each in (rows, columns)) <= 1:
        raise InputError(
            "it covers several detectors; choose one with photutils' GriddedPSFModel.read, and "
            "make a psf.Field of its PSFs"
        )
    return np.stack(np.meshgrid(rows - 1, columns - 1, indexing="ij"), -1).reshape(-1, 2)
