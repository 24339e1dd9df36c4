"""The table, the history and the plot of a comparison."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from acquire_deconv._errors import InputError
from acquire_deconv._files.compare import Checkpoint, MethodRun
from acquire_deconv.io._atomic import atomic, check_destination, writing
from acquire_deconv.solvers import METHODS

TABLE, HISTORY, PLOT = "table.csv", "history.csv", "comparison.png"
_LAYOUT = "{:<16}{:>10}{:>10}{:>11}{:>10}{:>14}{:>10}{:>9}{:>8}"
_COLUMNS = ("weight", "smoothing", "iterations", "seconds", "objective", "converged")


def check_folder(folder: Path, overwrite: bool, inputs: Sequence[Path]) -> None:
    """Refuse, before any run, a place where the outputs cannot go."""
    if not folder.exists():
        check_destination(folder, overwrite=False)
    elif not folder.is_dir():
        raise InputError(f"{folder} is a file, but the output of compare is a folder")
    else:
        for name in (TABLE, HISTORY, PLOT):
            check_destination(folder / name, overwrite=overwrite, inputs=inputs)


def heading(*, scored: bool) -> str:
    return _LAYOUT.format(
        "method", *_COLUMNS, *(("error", "MSSIM") if scored else ("", ""))
    ).rstrip()


def line(trial: MethodRun) -> str:
    """The trial's row of the table, for the terminal."""
    formats = ("", ".3g", ".3g", "d", ".3f", ".7g", "", ".4f", ".3f")
    cells = zip(_row(trial), formats, strict=True)
    return _LAYOUT.format(*("" if v is None else format(v, spec) for v, spec in cells)).rstrip()


def write(folder: Path, trials: Sequence[MethodRun], overwrite: bool) -> Iterator[Path]:
    """Write each output, and yield its name."""
    with writing(folder):
        folder.mkdir(exist_ok=True)
    tables: dict[str, Iterable[Sequence[Any]]] = {
        TABLE: [
            ("method", *_COLUMNS, "error", "mssim", "reason"),
            *((*_row(trial), trial.reason) for trial in trials),
        ],
        HISTORY: [
            ("method", *Checkpoint._fields),
            *((trial.method, *sample) for trial in trials for sample in trial.samples),
        ],
    }
    for name, rows in tables.items():
        with (
            atomic(folder / name, overwrite=overwrite) as partial,
            partial.open("w", encoding="utf-8", newline="") as file,
        ):
            csv.writer(file).writerows(rows)
        yield folder / name
    with atomic(folder / PLOT, overwrite=overwrite) as partial:
        _plot(trials).savefig(partial, format="png", dpi=110)
    yield folder / PLOT


def _row(trial: MethodRun) -> tuple[Any, ...]:
    last, converged = trial.samples[-1], "yes" if trial.converged else "no"
    return (
        trial.method,
        trial.weight,
        trial.smoothing,
        *last[:3],
        converged,
        last.error,
        trial.mssim,
    )


def _plot(trials: Sequence[MethodRun]) -> Figure:
    """One panel for each objective, because only methods with the same one can be ranked by it."""
    groups: dict[str, list[MethodRun]] = {}
    for trial in trials:
        kind = "smoothed" if trial.smoothing else "exact"
        groups.setdefault(f"{kind} problem" if trial.weight else "no regulariser", []).append(trial)
    scored = trials[0].samples[-1].error is not None
    panels = len(groups) + scored
    rows, columns = -(-panels // 2), min(panels, 2)
    figure = Figure(figsize=(5.5 * columns, 4 * rows), layout="constrained")
    for place, (title, group) in enumerate(groups.items(), start=1):
        axes = figure.add_subplot(rows, columns, place, title=f"Objective, {title}")
        lowest = min(sample.objective for trial in group for sample in trial.samples)
        for trial in group:
            _curve(axes, trial, [sample.objective - lowest for sample in trial.samples])
        axes.set_ylabel(f"above the lowest reached, {lowest:.7g}")
    if scored:
        axes = figure.add_subplot(rows, columns, panels, title="Error", ylabel="relative error")
        for trial in trials:
            _curve(axes, trial, [sample.error for sample in trial.samples])
    return figure


def _curve(axes: Axes, trial: MethodRun, values: Sequence[float | None]) -> None:
    heights = np.array(values, float)
    heights[heights <= 0] = np.nan  # a logarithmic axis has no place for the lowest value itself
    seconds = [sample.seconds for sample in trial.samples]
    colour = f"C{list(METHODS).index(trial.method)}"
    axes.plot(seconds, heights, ".-", markersize=3, color=colour, label=trial.method)
    if np.isfinite(heights).any():
        axes.set(xscale="log", yscale="log")
    axes.set_xlabel("seconds")
    axes.legend()
