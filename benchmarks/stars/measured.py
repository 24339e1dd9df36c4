"""How much of a measured PSF's light lies within two FWHM, against the truth."""

import warnings

import numpy as np

from acquire_deconv import InputError, psf
from benchmarks.stars.frames import Frame


def core_share(values: np.ndarray, widths) -> float:
    offsets = np.indices(values.shape).T - np.array(values.shape) // 2
    return values[(np.linalg.norm(offsets / widths, axis=-1) <= 2).T].sum()


def judge(frame: Frame) -> tuple[float, bool, str]:
    """The share over the true one, whether a variation was claimed, and any warning or refusal.

    A star's true share is of all its light. Each plane of a widefield PSF holds as much light as
    the next, so a bead's is of the light in the measured box.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = psf.measure(frame.image)
        except InputError as refusal:
            return np.nan, False, f"refused: {refusal}"
    truth = frame.truth(found.psf.shape if found.psf.ndim == 3 else (41, 41))
    truth /= truth.sum() if found.psf.ndim == 3 else 1
    widths = psf.fwhm(truth)
    ratio = core_share(found.psf, widths) / core_share(truth, widths)
    varies = getattr(found, "field", None) is not None
    return ratio, varies, "; ".join(str(each.message) for each in caught)


def print_summary(make, seeds: range) -> None:
    rows = []
    for seed in seeds:
        frame = make(seed)
        rows.append(row := judge(frame))
        if not abs(row[0] - 1) <= 0.05 or row[1] or row[2]:
            print(f"{seed}: {frame.about}: {row[0]:.3f}{', varies' * row[1]} {row[2]}", flush=True)
    ratios, varies, said = (np.array(column) for column in zip(*rows, strict=True))
    right, silent = np.abs(ratios - 1) <= 0.05, said == ""
    print(
        f"{make.__name__}: {right.sum()} of {len(rows)} within 5%, {(right & ~silent).sum()} of "
        f"them with a warning; of the rest {(~right & silent).sum()} in silence and "
        f"{np.isnan(ratios).sum()} refused; {varies.sum()} taken to vary; 5th, 50th and 95th "
        f"percentile {np.nanpercentile(ratios, [5, 50, 95]).round(3).tolist()}"
    )
