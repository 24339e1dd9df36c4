"""Read FITS images: scaled, in extensions, tile-compressed or gzipped."""

import errno
import gzip
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import (
    AXES_HINT,
    UNNAMED,
    Series,
    choose_series,
    micrometres,
    positive,
    unnamed_axes,
)
from acquire_deconv.io._fits_quality import apply_quality
from acquire_deconv.io._fits_write import BLOCK, RECORD_KEYWORD, is_stale
from acquire_deconv.io._found import Found
from acquire_deconv.io._lazy import Box, LazyArray, RawArray, box_shape, native
from acquire_deconv.io._record import apply_record

_STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_SCIENCE = re.compile(r"SCI|IMAGE|DATA$|COUNTS$|FLUX$")
_AUXILIARY = re.compile(r"ERR|DQ|I?VAR|WHT|WEIGHT|MASK|UNCERT|SIGMA|QUAL|FLAG|CON$|CTX|BPM")
_WCS_TABLES = ("WCSDVARR", "D2IMARR", "WCS-TAB")
TAKEN_AS_COLOURS = f"its 3 planes are taken as colours, CYX ({AXES_HINT})"
_EXTENSION = b"XTENSION"
_WCS_CARD = re.compile(
    r"(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA)\d|(CD|PC|PV|PS)\d+_\d+|[AB]P?_(ORDER|\d+_\d+)|L..POLE"
)
_TIME_AXIS = re.compile(r"TIME|UTC|TAI|TT$|TDB|MJD")
_CHANNEL_AXIS = re.compile(r"FREQ|ENER|WAV|AWAV|LAMBDA|VRAD|VOPT|VELO|FELO|ZOPT|STOKES|RGB")


def open_fits(path: Path, series: Series) -> Found:
    with _opened(path) as hdus:
        cut = _truncation(path, hdus)
        names = {
            number: hdu.name + (f",{hdu.ver}" if "EXTVER" in hdu.header else "")
            for number, hdu in enumerate(hdus)
            if hdu.is_image and hdu.shape and all(hdu.shape) and hdu.name not in _WCS_TABLES
        }
        try:
            number = choose_series(names, series, _first_science_image(names))
        except InputError as error:
            raise InputError(f"{cut}, and {error}" if cut else str(error)) from None
        data = _ScaledArray(path, hdus, number)
        header = _with_inherited_cards(hdus[number].header, hdus[0].header)
        found = Found(data, _letters(header, data.ndim), number, names, header=header)
        found.warnings = (f"{cut}; what followed is lost",) if cut else ()
        tables = [hdu for hdu in hdus if hdu.name in _WCS_TABLES]
        found.wcs_tables = tuple((hdu.header.copy(), hdu.data.copy()) for hdu in tables)
        apply_pixel_size(found)
        apply_record(found, header.get(RECORD_KEYWORD))
        _recognise_colours(found)
        apply_quality(found, hdus, partial(_ScaledArray, path, hdus))
    return found


def _truncation(path: Path, hdus: Any) -> str:
    """Where the file is cut, if it is. Astropy takes a cut, or a broken stream, for its end."""
    last = hdus.fileinfo(len(hdus) - 1)
    end = last["datLoc"] + last["datSpan"]
    with gzip.open(path) if _is_gzipped(path) else path.open("rb") as file:
        length = file.seek(0, os.SEEK_END)
        file.seek(min(end, length))
        beyond = file.read(len(_EXTENSION))
    # Many programs do not pad their last block, and the standard allows other records after it.
    if beyond and _EXTENSION.startswith(beyond):
        return f"the file is truncated in the header of extension {len(hdus)}"
    return f"the file is truncated in HDU {len(hdus) - 1}" if length <= end - BLOCK else ""


def _recognise_colours(found: Found) -> None:
    """Three planes along an axis that nothing describes are how programs save RGB."""
    if (
        found.letters == f"{UNNAMED}YX"
        and found.data.shape[0] == 3
        and not found.header.get("CTYPE3")
    ):
        found.letters = "CYX"
        found.notes += (TAKEN_AS_COLOURS,)


class _ScaledArray(LazyArray):
    """Stored values with BSCALE, BZERO and BLANK applied."""

    def __init__(self, path: Path, hdus: Any, number: int) -> None:
        from astropy.io.fits import CompImageHDU

        hdu = hdus[number]
        stored = np.dtype(_STORED_TYPES[hdu.header["BITPIX"]])
        self._number = number
        self._scale = hdu.header.get("BSCALE", 1)
        self._zero = hdu.header.get("BZERO", 0)
        self._blank = hdu.header.get("BLANK") if stored.kind != "f" else None
        super().__init__(path, hdu.shape, self._physical_dtype(stored))
        self._raw = None
        if not _is_gzipped(path) and not isinstance(hdu, CompImageHDU):
            self._raw = RawArray(path, hdu.shape, stored, hdu.fileinfo()["datLoc"])
            return
        try:
            hdu.section[tuple(slice(length - 1, length) for length in self.shape)]
        except (ValueError, TypeError, EOFError, IndexError):
            raise InputError(f"the file is truncated: it ends within shape {self.shape}") from None

    def _physical_dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        if self._scale == 1 and self._blank is None:
            if self._zero == 0:
                return stored
            if stored.kind == "i" and self._zero == 2 ** (8 * stored.itemsize - 1):
                return np.dtype(f"u{stored.itemsize}")
        return np.promote_types(stored, np.float32)

    def read_box(self, box: Box) -> NDArray[Any]:
        stored = native(self._raw.read_box(box) if self._raw else self._decompress(box))
        if self._scale == 1 and self._zero == 0 and self._blank is None:
            return stored
        values = stored.astype(self.dtype)
        if self._scale != 1:
            values *= self._scale
        # For unsigned integers this wraps round, which is the convention.
        values += self.dtype.type(self._zero)
        if self._blank is not None:
            values[stored == self._blank] = np.nan
        return values

    def _decompress(self, box: Box) -> NDArray[Any]:
        with _opened(self.path) as hdus:
            hdu = hdus[self._number]
            return np.array(hdu.data if box_shape(box) == self.shape else hdu.section[box])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings():
        # Astropy remarks on every unusual card. Truncation, which matters, is checked apart.
        warnings.simplefilter("ignore", AstropyWarning)
        try:
            with (
                path.open("rb") as file,
                fits.open(file, memmap=False, do_not_scale_image_data=True) as hdus,
            ):
                yield hdus
        except OSError as error:
            if error.errno != errno.EINVAL:  # a seek past what the file system can hold
                raise
            raise InputError("the file is truncated: its header describes far more") from None


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _first_science_image(names: dict[int, str]) -> int | None:
    if 0 in names:
        return 0
    science = [number for number, name in names.items() if _SCIENCE.match(name)]
    others = [number for number, name in names.items() if not _AUXILIARY.match(name)]
    return next(iter(science + others), None)


def _with_inherited_cards(own: Any, primary: Any) -> Any:
    """An extension's header with the cards that an empty primary header holds for all."""
    header = own.copy()
    if own is not primary and not primary.get("NAXIS") and own.get("INHERIT") is not False:
        # Two sets of world coordinates must not mix: a CD matrix would overrule the other's CDELT.
        has_wcs = "CTYPE1" in own and any(key in own for key in ("CDELT1", "CD1_1", "PC1_1"))
        for card in primary.cards:
            key = card.keyword
            if key and not (key in own or is_stale(key) or (has_wcs and _WCS_CARD.fullmatch(key))):
                header.append(card)
    for card in header.cards:
        card.verify("silentfix+ignore")
    return header


def _letters(header: Any, ndim: int) -> str:
    letters = list(unnamed_axes(ndim))
    # Longest first, so that a radio cube's channels are its frequencies, not its one polarisation.
    for axis in sorted(range(ndim - 2), key=lambda a: -header[f"NAXIS{ndim - a}"]):
        kind = str(header.get(f"CTYPE{ndim - axis}", "")).upper()
        letters[axis] = UNNAMED
        if _TIME_AXIS.match(kind):
            letters[axis] = "T"
        elif _CHANNEL_AXIS.match(kind):
            # A second such axis takes whichever letter is left.
            letters[axis] = "C" if "C" not in letters else "λ"
    return "".join(letters)


def apply_pixel_size(found: Found) -> None:
    header, ndim = found.header, found.data.ndim
    if all(re.match(r"RA--|DEC-|.L[OA][NT]|..L[NT]", str(header.get(f"CTYPE{n}"))) for n in (1, 2)):
        found.unit = "arcsec"
        found.steps = {"X": _arcseconds(header, 1), "Y": _arcseconds(header, 2)}
        return
    found.steps = {
        letter: micrometres(header.get(f"CDELT{number}"), header.get(f"CUNIT{number}"))
        for number, letter in enumerate("XYZ"[:ndim], start=1)
        if header.get(f"CTYPE{number}", letter) in (letter, "LINEAR")
    }


def _arcseconds(header: Any, axis: int) -> float | None:
    """The angle on the sky of one step along a pixel axis, whatever the rotation."""
    from astropy.units import Unit

    has_matrix = any(f"CD{i}_{j}" in header for i in (1, 2) for j in (1, 2))
    if not has_matrix and "CDELT1" not in header and "PC1_1" not in header:
        return None
    try:
        column = [
            header.get(f"CD{world}_{axis}", 0)
            if has_matrix
            else header.get(f"CDELT{world}", 1) * header.get(f"PC{world}_{axis}", world == axis)
            for world in (1, 2)
        ]
        unit = str(header.get(f"CUNIT{axis}") or "deg").lower()
        unit = unit if unit.endswith("as") else unit.removesuffix("s")  # "degrees", but "mas"
        return positive(np.hypot(*column), Unit(unit).to("arcsec"))
    except (TypeError, ValueError):
        return None
