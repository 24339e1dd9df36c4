"""Error and time against tolerance, as in the paper, and the restored images."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.study.runs import METHODS, TOLERANCES, WITH_FLUX, Run, image_path
from benchmarks.study.tables import Runs, grouped

MARKERS = "osD^vP*X<>"


def write_plots(runs: Runs, folder: Path) -> None:
    (folder / "images").mkdir(exist_ok=True)
    for group, problems in grouped(runs).items():
        figure = Figure(figsize=(10, 0.5 + 2.8 * len(problems)), layout="constrained")
        rows = figure.subplots(len(problems), 2, squeeze=False)
        for problem, row in zip(problems, rows, strict=True):
            for axes, quantity in zip(row, ("error", "seconds"), strict=True):
                _against_tolerance(axes, runs[problem], quantity)
                axes.set_title(problem)
            _gallery(runs[problem], problem, folder).savefig(folder / "images" / f"{problem}.png")
        figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
        figure.savefig(folder / f"{group}.png")


def _against_tolerance(axes, runs: dict[str, Run], quantity: str) -> None:
    for index, method in enumerate(METHODS):
        if method in runs and method != WITH_FLUX:
            values = [getattr(stop, quantity) for stop in runs[method].stops]
            style = {"color": f"C{index}", "marker": MARKERS[index], "fillstyle": "none"}
            axes.loglog(TOLERANCES, values, label=method, **style)
    axes.set(xlabel="tolerance", ylabel="relative error" if quantity == "error" else quantity)
    axes.invert_xaxis()


def _gallery(runs: dict[str, Run], problem: str, folder: Path) -> Figure:
    """The truth, the data and each method's best image, on one scale."""
    titles = {"truth": "truth", "data": "data"}
    titles |= {m: f"{m}, {run.best.error:.3f}" for m, run in runs.items() if m != WITH_FLUX}
    rows = -(-len(titles) // 4)
    figure = Figure(figsize=(12, 3.2 * rows), layout="constrained")
    for place, (what, title) in enumerate(titles.items(), start=1):
        axes = figure.add_subplot(rows, 4, place, title=title)
        axes.imshow(np.load(image_path(folder, problem, what)), cmap="gray", vmin=0, vmax=1)
        axes.set_axis_off()
    return figure
