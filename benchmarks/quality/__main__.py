"""Measure the automatic choice against the truth, and print the tables of docs/quality.md."""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from acquire_deconv import RestorationWarning
from benchmarks.quality import measures, scenes, star_fields, untidy
from benchmarks.quality.nuisances import NUISANCES

PHOTONS = 2, 30, 500
PARTS = "default", "weights", "apertures", "nuisances", "rings", "sky", "photometry"
SUMMARIES = {"mean": np.mean, "median": np.median, "least": np.min, "most": np.max}


def print_table(measure: Callable, cases: dict[str, tuple], jobs: int) -> None:
    """NaN stands for a measure that does not apply to a case."""
    rows = []
    with ProcessPoolExecutor(jobs, initializer=_quiet) as pool:
        # In pairs, since two frames with nuisances share one clean frame.
        found = pool.map(measure, *zip(*cases.values(), strict=True), chunksize=2)
        for name, row in zip(cases, found, strict=True):
            if not rows:
                print(f"\n| | {' | '.join(row)} |\n|---|{'--:|' * len(row)}")
            rows.append(list(row.values()))
            _print_row(name, rows[-1])
    columns = [column[~np.isnan(column)] for column in np.transpose(rows)]
    for name, summary in SUMMARIES.items():
        _print_row(f"**{name}**", [summary(c) if c.size else np.nan for c in columns])


def _print_row(name: str, values) -> None:
    cells = ("" if np.isnan(value) else f"{value:+.3f}" for value in values)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def print_untidy_parts(options: argparse.Namespace) -> None:
    if "nuisances" in options.parts:
        cases = {
            f"{seed}: {', '.join(names)}": (seed, names, options.images, options.pictures)
            for seed, names in untidy.cases(options.nuisances, options.count, options.seed)
        }
        print_table(untidy.measure, cases, options.jobs)
    for part, measure, kinds in (
        ("rings", star_fields.rings, star_fields.FLUXES),
        ("sky", star_fields.empty_sky, star_fields.SKIES),
        ("photometry", star_fields.photometry, star_fields.SUBTRACTED),
    ):
        if part in options.parts:
            seeds = range(options.seed, options.seed + options.fields)
            cases = {f"{s}: {kind}": (kind, s, options.pictures) for s in seeds for kind in kinds}
            print_table(measure, cases, options.jobs)


def _quiet() -> None:
    warnings.simplefilter("ignore", RestorationWarning)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--images", type=Path, help="a folder with the published pictures")
    parser.add_argument("--scenes", nargs="+", help="the names of some scenes; by default all")
    parser.add_argument("--seed", type=int, default=100, help="the first, of scenes and noise")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--nuisances", nargs="+", choices=NUISANCES, default=list(NUISANCES))
    parser.add_argument("--count", type=int, default=128, help="of frames with nuisances")
    parser.add_argument("--fields", type=int, default=3, help="seeds for rings, sky, photometry")
    parser.add_argument("--pictures", type=Path, help="a folder for pictures of those four parts")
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
    print_untidy_parts(options)


if __name__ == "__main__":
    main()
