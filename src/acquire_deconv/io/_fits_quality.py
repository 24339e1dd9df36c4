"""The pixels of a FITS image that the file's other extensions mark as unusable."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv.io._found import Found
from acquire_deconv.io._lazy import DerivedArray, LazyArray

MASK_HINT = "--no-repair uses them"

_JWST_DO_NOT_USE = 1
_ALL_HST_FLAGS = 2**15 - 1
# HST's flags that only inform, by instrument or detector. On ACS and WFC3, 16 and 64 mark hot and
# warm pixels whose dark current was subtracted. On WFC3's infrared detector, 512 is a shadow that
# the flat field removes, and 8192 a cosmic ray that the fit of the ramp left out. WFPC2's 1024 is
# a repaired warm pixel, and NICMOS's 1024 and 2048 mark sources.
_HARMLESS_HST_FLAGS = {
    "ACS": 16 | 64,
    "WFC3": 16 | 64,
    "IR": 16 | 64 | 512 | 8192,
    "WFPC2": 1024,
    "NICMOS": 1024 | 2048,
}


def apply_quality(found: Found, hdus: Any, open_image: Callable[[int], LazyArray]) -> None:
    """Give a science image the mask that the `DQ` and `WHT` extensions of its version make."""
    science = hdus[found.series]
    if science.name != "SCI" and found.series != 0:
        return
    beside = {
        hdus[number].name: number
        for number in found.series_names
        if (hdus[number].ver, hdus[number].shape) == (science.ver, science.shape)
        and number != found.series
    }
    masks, causes = [], []
    if "DQ" in beside and (flags := _serious_flags(hdus[0].header, science.header)):
        masks.append(DerivedArray(partial(_flagged, flags), open_image(beside["DQ"])))
        causes.append(f"that DQ marks as unusable (any of the bits {flags})")
    elif "DQ" in beside:
        found.notes += ("the flags in DQ are known for HST and JWST only, and are not used",)
    if "WHT" in beside:
        masks.append(DerivedArray(_weightless, open_image(beside["WHT"])))
        causes.append("whose weight in WHT is zero")
    if masks:
        found.mask = DerivedArray(np.logical_or, *masks) if masks[1:] else masks[0]
        found.notes += (f"pixels {', or '.join(causes)} are masked ({MASK_HINT})",)


def _serious_flags(primary: Any, own: Any) -> int:
    telescope, instrument, detector = (
        str(own.get(key, primary.get(key, ""))).strip().upper()
        for key in ("TELESCOP", "INSTRUME", "DETECTOR")
    )
    if telescope != "HST":
        return _JWST_DO_NOT_USE if telescope == "JWST" else 0
    if harmless := _HARMLESS_HST_FLAGS.get(detector, _HARMLESS_HST_FLAGS.get(instrument)):
        return _ALL_HST_FLAGS & ~harmless
    return int(own.get("SDQFLAGS", _ALL_HST_FLAGS))  # STIS and COS list their serious flags.


def _flagged(flags: int, quality: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(np.nan_to_num(quality, nan=flags).astype(np.int64) & flags, bool)


def _weightless(weight: NDArray[Any]) -> NDArray[np.bool_]:
    return ~(weight > 0)
