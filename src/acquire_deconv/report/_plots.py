"""Curves on the page. No text from a file enters them."""

from collections.abc import Mapping, Sequence
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from acquire_deconv._pipeline.picture import data_uri
from acquire_deconv._types import Array
from acquire_deconv.report._markup import Html, tag

_BEFORE, _AFTER = "#8b949e", "#b5367a"
_WIDE, HALF, _TALL = (10.4, 2.7), (5.1, 3.0), (5.1, 3.8)  # inches
_MOST_POINTS = 400


def profile(start: int, before: Array, after: Array) -> Html:
    axes = new_axes(_WIDE, "x (pixels)", "Intensity")
    places = np.arange(start, start + after.size)
    axes.plot(places, before, color=_BEFORE, linewidth=1, label="Before")
    axes.plot(places, after, color=_AFTER, linewidth=1.4, label="After")
    axes.margins(x=0)
    axes.legend(frameon=False)
    return drawn(axes, "Line profile")


def signal(values: Array, start: int, quantity: str, along: str = "x (pixels)") -> Html:
    """What stands for a picture when the data have one axis."""
    axes = new_axes(HALF, along, quantity)
    axes.plot(np.arange(start, start + values.size), values, color=_AFTER, linewidth=1)
    return drawn(axes, quantity)


def convergence(history: Mapping[str, Array]) -> Html:
    axes = new_axes(HALF, "Iteration", "Relative size")
    objective = history["objective"]
    above = (objective - objective.min()) / (np.abs(objective).max() or 1.0)
    shown = np.unique(np.linspace(0, objective.size - 1, _MOST_POINTS).round().astype(int))
    curves = [
        (history["change"], _AFTER, "Change of the image"),
        (above, _BEFORE, "Objective above its lowest"),
    ]
    for values, colour, label in curves:
        kept = shown[np.isfinite(values[shown]) & (values[shown] > 0)]
        marker = "." if objective.size < 20 else ""
        axes.plot(kept + 1, values[kept], color=colour, marker=marker, label=label)
        if kept.size:
            axes.set_yscale("log")
    axes.locator_params(axis="x", integer=True)
    axes.legend(frameon=False)
    return drawn(axes, "Convergence")


def validation(curves: Mapping[str, tuple[Sequence[float], Sequence[float]]]) -> Html:
    axes = new_axes(_TALL, "Weight", "Score above the best")
    best = min(min(scores, default=np.inf) for _, scores in curves.values())
    for name, (weights, scores) in curves.items():
        order = np.argsort(weights)
        tried, above = np.take(weights, order), np.take(scores, order) - best
        (line,) = axes.plot(tried, above, ".-", linewidth=1.2, label=name)
        if above.size:
            lowest = above.argmin()
            axes.plot(tried[lowest], above[lowest], "o", color=line.get_color(), fillstyle="none")
    axes.set_xscale("log")
    # Matplotlib's own labels between the decades run into each other.
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_yscale("symlog", linthresh=10)
    axes.set_ylim(bottom=-1)
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return drawn(axes, "Cross-validation curves")


def new_axes(size: tuple[float, float], across: str, up: str) -> Axes:
    axes = Figure(figsize=size, layout="constrained").add_subplot(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8eaed")
    return axes


def drawn(axes: Axes, description: str) -> Html:
    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    figure.savefig(buffer := BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    source = data_uri("image/svg+xml", buffer.getvalue())
    return tag("img", src=source, alt=description, class_="plot")
