"""Measure the automatic choice against the truth, and print the tables of docs/quality.md."""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from acquire_deconv import RestorationWarning
from benchmarks.quality import measures, scenes

PHOTONS = 2, 30, 500
PARTS = "default", "weights", "apertures"


def print_table(measure: Callable, cases: dict[str, tuple], jobs: int) -> None:
    rows = []
    with ProcessPoolExecutor(jobs, initializer=_quiet) as pool:
        found = pool.map(measure, *zip(*cases.values(), strict=True))
        for name, row in zip(cases, found, strict=True):
            if not rows:
                print(f"\n| | {' | '.join(row)} |\n|---|{'--:|' * len(row)}")
            rows.append(list(row.values()))
            _print_row(name, rows[-1])
    for name, summary in (("mean", np.mean), ("least", np.min), ("most", np.max)):
        _print_row(f"**{name}**", summary(rows, axis=0))


def _print_row(name: str, values) -> None:
    print(f"| {name} | {' | '.join(f'{value:+.2f}' for value in values)} |", flush=True)


def _quiet() -> None:
    warnings.simplefilter("ignore", RestorationWarning)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--images", type=Path, help="a folder with the published pictures")
    parser.add_argument("--scenes", nargs="+", help="the names of some scenes; by default all")
    parser.add_argument("--seed", type=int, default=100, help="of the scenes and the noise")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    chosen = list(scenes.generated(options.seed))
    if options.images:
        chosen += scenes.published(options.images)
    cases = {
        f"{scene.name}, {photons}": (scene, photons, options.seed)
        for scene in chosen
        for photons in PHOTONS
        if not options.scenes or scene.name in options.scenes
    }
    if "default" in options.parts:
        print_table(measures.default_call, cases, options.jobs)
    if "weights" in options.parts:
        flat = {name: case for name, case in cases.items() if case[0].light.ndim == 2}
        print_table(measures.named_weights, flat, options.jobs)
    if "apertures" in options.parts:
        skies = {f"sky of {photons}": (photons, options.seed) for photons in PHOTONS}
        print_table(measures.apertures, skies, options.jobs)


if __name__ == "__main__":
    main()
