"""The paper's four result tables with its figures beside ours, and three summaries."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import median

import numpy as np

from acquire_deconv import simulate
from benchmarks.study.problems import SETUPS
from benchmarks.study.runs import METHODS, TOLERANCES, WITH_FLUX, Run, Stop, image_path, published

Runs = dict[str, dict[str, Run]]
GOOD = 1.05  # an error within 5% of the smallest that any method reached


def grouped(runs: Runs) -> dict[str, list[str]]:
    """The problems that were run, under the paper's table for them and in its order."""
    groups: dict[str, list[str]] = {}
    for setup in SETUPS:
        if setup.name in runs:
            groups.setdefault(setup.group, []).append(setup.name)
    return groups


def write_tables(runs: Runs, folder: Path) -> Path:
    limits = sorted({run.time_limit for by_method in runs.values() for run in by_method.values()})
    parts = [
        "# The ACQUIRE paper's study\n\nEach row is the smallest error over the six tolerances, "
        "with the paper's figure in brackets. * marks a run that ended before it met that "
        f"tolerance. Time limit: {', '.join(f'{limit:g} s' for limit in limits)}."
    ]
    groups = grouped(runs)
    for group, problems in groups.items():
        header = ("problem", "method", "error", "MSSIM", "iterations", "seconds", "tol")
        parts.append(_table(group, header, _result_rows(runs, problems)))
    problems = [problem for names in groups.values() for problem in names]
    header = ("problem", "noise", "error", "paper", "difference")
    parts.append(_table("ACQUIRE against the paper", header, _acquire_rows(runs, problems)))
    header = (
        "method",
        "median error over the paper's",
        "problems within 5% of the least error",
        f"of those, already at tol {TOLERANCES[0]:g}",
        "median seconds to get there",
        "median ms an iteration",
    )
    parts.append(_table("The methods", header, _method_rows(runs)))
    header = (
        "problem",
        "error",
        "with the flux fixed",
        "the images differ by",
        "change of the error at the last tolerance",
    )
    parts.append(_table("The flux constraint", header, _flux_rows(runs, problems, folder)))
    path = folder / "tables.md"
    path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return path


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([f"## {title}", "", *lines])


def _result_rows(runs: Runs, problems: Sequence[str]) -> Iterator[Sequence[str]]:
    paper = published()
    for problem in problems:
        for method, run in runs[problem].items():
            cells = _cells(run.best)
            if theirs := paper.get((problem, method)):
                cells = [f"{a} ({b})" for a, b in zip(cells, _cells(theirs), strict=True)]
            yield problem, method, *cells


def _cells(stop: Stop) -> list[str]:
    tol = f"{stop.tol:.0e}{'' if stop.met else '*'}"
    scores = f"{stop.error:#.3g}", f"{stop.mssim:.3f}"
    return [*scores, str(stop.iterations), f"{stop.seconds:.3g}", tol]


def _acquire_rows(runs: Runs, problems: Sequence[str]) -> Iterator[Sequence[str]]:
    paper = published()
    for problem in problems:
        if run := runs[problem].get("acquire"):
            ours, theirs = run.best.error, paper[problem, "acquire"].error
            yield problem, run.noise, f"{ours:.4f}", f"{theirs:#.3g}", f"{ours / theirs - 1:+.1%}"


def _method_rows(runs: Runs) -> Iterator[Sequence[str]]:
    paper = published()
    least = {problem: min(run.best.error for run in runs[problem].values()) for problem in runs}
    least_in_paper = {p: min(s.error for (q, _), s in paper.items() if q == p) for p in runs}
    for method in METHODS:
        own = [by_method[method] for by_method in runs.values() if method in by_method]
        if not own:
            continue
        original = method.removesuffix("-flux").removesuffix("-unguarded")
        theirs = {run.problem: paper[run.problem, original] for run in own}
        good = [[s for s in run.stops if s.error <= GOOD * least[run.problem]] for run in own]
        waits = [stops[0].seconds for stops in good if stops]
        good_in_paper = sum(stop.error <= GOOD * least_in_paper[p] for p, stop in theirs.items())
        yield (
            method,
            f"{median(run.best.error / theirs[run.problem].error for run in own):.3f}",
            f"{len(waits)} ({good_in_paper}) of {len(own)}",
            str(sum(stops[0].tol == TOLERANCES[0] for stops in good if stops)),
            f"{median(waits):.2g}" if waits else "",
            f"{_pace(run.stops[-1] for run in own):.2f} ({_pace(theirs.values()):.1f})",
        )


def _pace(stops: Iterable[Stop]) -> float:
    return median(1000 * stop.seconds / stop.iterations for stop in stops)


def _flux_rows(runs: Runs, problems: Sequence[str], folder: Path) -> Iterator[Sequence[str]]:
    pair = ("acquire", WITH_FLUX)
    for problem in problems:
        if runs[problem].keys() >= set(pair):
            free, fixed = (np.load(image_path(folder, problem, method)) for method in pair)
            errors = [f"{runs[problem][method].best.error:.4f}" for method in pair]
            last, last_fixed = (runs[problem][method].stops[-1].error for method in pair)
            apart = simulate.relative_error(fixed, free)
            yield problem, *errors, f"{apart:.2%}", f"{last_fixed / last - 1:+.2%}"
