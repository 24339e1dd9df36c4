"""What the tuned constants of the automatic choice do to its error and its time.

Each change is compared with the constants as they are, on the same clean and untidy frames.
"""

import argparse
import warnings
from ast import literal_eval
from collections.abc import Iterator
from dataclasses import dataclass
from time import process_time
from unittest.mock import patch

import numpy as np

from acquire_deconv import RestorationWarning, _tuned, restore
from benchmarks.quality import scenes, untidy
from benchmarks.quality.nuisances import NUISANCES, Frame
from benchmarks.speed.timing import heading, row

CONSTANTS = {name: value for name, value in vars(_tuned).items() if name.isupper()}
Change = dict[str, object]


@dataclass(frozen=True)
class Case:
    """``truth`` is in the image's units, and ``judged`` picks the pixels whose error counts."""

    scene: scenes.Scene
    image: np.ndarray
    truth: np.ndarray
    judged: object = ...

    def error(self) -> float:
        result = restore(self.image, self.scene.psf, spacing=self.scene.spacing, threads=1)
        return float(np.linalg.norm((result.image - self.truth)[self.judged]))


def cases(seed: int, names: list[str] | None, untidy_count: int) -> Iterator[Case]:
    for scene in scenes.generated(seed):
        for photons in (2, 30, 500) if not names or scene.name in names else ():
            counts, truth, sky = scene.observe(photons, seed)
            yield Case(scene, counts, truth + sky)
    for number, nuisances in untidy.cases(list(NUISANCES), untidy_count, seed):
        scene = untidy.scene_of(number, nuisances[0])
        frame = Frame(scene, number, nuisances)
        zero, one = (frame.in_photons(np.full(frame.truth.shape, value)) for value in (0.0, 1.0))
        yield Case(scene, frame.stored, (frame.truth - zero) / (one - zero), frame.away())


def scaled(value, factor: float):
    """Whole numbers stay whole, and those in a tuple or a dictionary change together."""
    if isinstance(value, dict):
        return {key: scaled(each, factor) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(scaled(each, factor) for each in value)
    return max(round(value * factor), 1) if isinstance(value, int) else value * factor


def changes(words: list[str], factor: float) -> Iterator[tuple[str, Change]]:
    for word in words:
        if "=" in word:
            pairs = (part.split("=") for part in word.split())
            yield word, {name: literal_eval(value) for name, value in pairs}
        else:
            yield f"{word} / {factor}", {word: scaled(CONSTANTS[word], 1 / factor)}
            yield f"{word} × {factor}", {word: scaled(CONSTANTS[word], factor)}


def measure(frames: list[Case], change: Change) -> tuple[np.ndarray, float]:
    """The errors, and the seconds of processor time."""
    with patch.multiple(_tuned, **CONSTANTS | change):
        started = process_time()
        return np.array([case.error() for case in frames]), process_time() - started


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.constants", description=__doc__)
    parser.add_argument(
        "changes", nargs="*", help='NAME to scale it, or "NAME=VALUE NAME=VALUE"; by default all'
    )
    parser.add_argument("--factor", type=float, default=1.4, help="to divide and multiply by")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scenes", nargs="+", help="the names of some clean scenes")
    parser.add_argument("--untidy", type=int, default=16, help="how many frames with nuisances")
    options = parser.parse_args(words)
    frames = list(cases(options.seed, options.scenes, options.untidy))
    heading(
        f"Decibels gained on {len(frames)} frames",
        *("Change", "Mean", "Median", "Worst", "Best", "Time, as a ratio"),
    )
    with warnings.catch_warnings(action="ignore", category=RestorationWarning):
        measure(list({case.image.ndim: case for case in frames}.values()), {})  # compiles
        usual, seconds = measure(frames, {})
        for name, change in changes(options.changes or list(CONSTANTS), options.factor):
            errors, taken = measure(frames, change)
            gains = 20 * np.log10(usual / errors)
            summaries = (f"{f(gains):+.3f}" for f in (np.mean, np.median, np.min, np.max))
            row(name, *summaries, taken / seconds)


if __name__ == "__main__":
    main()
