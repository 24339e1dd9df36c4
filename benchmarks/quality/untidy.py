"""The default call on frames with nuisances, each against the same frame without them."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from acquire_deconv import restore
from benchmarks.quality import scenes
from benchmarks.quality.nuisances import NUISANCES, OF_STACKS, Frame
from benchmarks.quality.pictures import save_panels

_STACKS = 0.15  # the share of seeds that get a stack though their nuisance needs none


def cases(names: Sequence[str], count: int, first_seed: int) -> list[tuple[int, tuple[str, ...]]]:
    """Each seed gives one of ``names`` alone, and then the same with two more of them."""
    found = []
    for seed in range(first_seed, first_seed + count):
        name = names[seed % len(names)]
        others = [n for n in names if n != name and (_is_stack(seed, name) or n not in OF_STACKS)]
        found.append((seed, (name,)))
        if len(others) >= 2:
            found.append((seed, (name, *np.random.default_rng(seed).permutation(others)[:2])))
    return found[:count]


def _is_stack(seed: int, name: str) -> bool:
    return name in OF_STACKS or np.random.default_rng([seed, len(NUISANCES)]).random() < _STACKS


@lru_cache(1)
def scene_of(seed: int, name: str, images: Path | None = None) -> scenes.Scene:
    """Any scene that has the right axes and is large enough."""
    choices = [*scenes.generated(seed), *(scenes.published(images) if images else ())]
    choices = [s for s in choices if s.light.ndim == 2 + _is_stack(seed, name) and Frame.fits(s)]
    return choices[np.random.default_rng([seed, len(NUISANCES) + 1]).integers(len(choices))]


@lru_cache(1)
def _clean(seed: int, name: str, images: Path | None) -> tuple[Frame, np.ndarray]:
    scene = scene_of(seed, name, images)
    frame = Frame(scene, seed)
    return frame, restore(frame.stored, scene.psf, spacing=scene.spacing, threads=1).image


def measure(
    seed: int, names: tuple[str, ...], images: Path | None, pictures: Path | None
) -> dict[str, float]:
    """Ratios of the error away from the nuisances, and what became of their own pixels."""
    scene = scene_of(seed, names[0], images)
    frame, (clean, clean_image) = Frame(scene, seed, names), _clean(seed, names[0], images)
    image = restore(frame.stored, scene.psf, spacing=scene.spacing, threads=1).image
    raw, restored = frame.in_photons(frame.stored), frame.in_photons(image)
    errors, clean_errors = restored - frame.truth, clean.in_photons(clean_image) - clean.truth
    away = frame.away()
    error = np.linalg.norm(errors[away])
    row = {
        "error / clean frame's": error / np.linalg.norm(clean_errors[away]),
        "error / raw frame's": error / np.linalg.norm((raw - frame.truth)[away]),
        "false counts left, %": np.nan,
        "saturated / ceiling": np.nan,
        "blank changed, %": np.nan,
    }
    false = (frame.false_counts > 0) & ~(frame.near | frame.blank | frame.saturated)
    if false.any():
        left = (errors - clean_errors)[false].sum() / frame.false_counts[false].sum()
        row["false counts left, %"] = 100 * left
    if (saturated := frame.saturated & (frame.false_counts == 0)).any():
        row["saturated / ceiling"] = (restored / raw.clip(1))[saturated].min()
    if frame.blank.any():
        row["blank changed, %"] = 100 * np.mean((image != frame.stored)[frame.blank])
    if pictures:
        panels = {"raw": raw, "restored": restored, "truth": frame.truth}
        panels["clean frame, restored"] = clean.in_photons(clean_image)
        limits = np.quantile(raw[away], 0.005), np.quantile(frame.truth[away], 0.98)
        title = f"{scene.name}, {frame.photons:.0f} photons"
        save_panels(pictures / f"{seed} {' '.join(names)}.png", title, panels, limits)
    return row
