"""Repeat the study of the ACQUIRE paper: python -m benchmarks.study --images FOLDER."""

import argparse
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from acquire_deconv import InputError
from benchmarks.study import problems, runs
from benchmarks.study.plots import write_plots
from benchmarks.study.tables import write_tables

TIME_LIMIT, QUICK_TIME_LIMIT = 25.0, 0.5


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.jobs < 1 or not arguments.time_limit > 0:
        parser.error("--jobs and --time-limit must be positive")
    try:
        if not arguments.redraw:
            for run in _run_all(arguments):
                best = run.best
                print(f"{run.problem} {run.method}: {best.error:.4f} in {best.seconds:.2f} s")
        saved = runs.load_runs(arguments.output)
        if not saved:
            raise InputError(f"there are no saved runs in {arguments.output}")
    except InputError as error:
        parser.error(str(error))
    write_plots(saved, arguments.output)
    print(f"Wrote {write_tables(saved, arguments.output)}, and the plots and images beside it")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    add = parser.add_argument
    add("--images", type=Path, help="a folder with cameraman.*, micro.* and satellite.*")
    add("-o", "--output", type=Path, default=Path("benchmark-results/study"))
    add("--time-limit", type=float, default=TIME_LIMIT, help="seconds a run (default: %(default)g)")
    add(
        "--quick",
        dest="time_limit",
        action="store_const",
        const=QUICK_TIME_LIMIT,
        help=f"the same as --time-limit {QUICK_TIME_LIMIT}",
    )
    add("--jobs", type=int, default=1, help="single-threaded runs side by side")
    add("--methods", nargs="+", choices=runs.METHODS, default=(*runs.PAPER_METHODS, runs.WITH_FLUX))
    add("--seed", type=int, default=0, help="of the noise")
    add("--redraw", action="store_true", help="only redo the tables and plots of the saved runs")
    return parser


def _run_all(arguments: argparse.Namespace) -> Iterator[runs.Run]:
    folder = arguments.output
    tasks = [(each, method) for each in _instances(arguments) for method in arguments.methods]
    columns = *zip(*tasks, strict=True), repeat(arguments.time_limit), repeat(folder)
    if arguments.jobs == 1:
        yield from map(runs.run_and_save, *columns)
        return
    with ProcessPoolExecutor(arguments.jobs, get_context("spawn")) as pool:
        yield from pool.map(runs.run_and_save, *columns)


def _instances(arguments: argparse.Namespace) -> Iterator[problems.Instance]:
    """The problems whose image is at hand. Their truth and data are saved for the pictures."""
    scenes = problems.load_scenes(arguments.images)
    for name, source in problems.SOURCES.items():
        if name not in scenes:
            print(f"Left out {name}; put {name}.* in the --images folder. Source: {source}")
    (arguments.output / "runs").mkdir(parents=True, exist_ok=True)
    for setup in problems.SETUPS:
        if setup.image in scenes:
            made = problems.make_instance(
                setup, scenes[setup.image], arguments.images, arguments.seed
            )
            for what, image in (("truth", made.truth), ("data", made.data)):
                np.save(runs.image_path(arguments.output, setup.name, what), image.astype("f4"))
            yield made


if __name__ == "__main__":
    main()
