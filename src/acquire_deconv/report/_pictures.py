"""Images on the page: planes, orthogonal views and colour bars."""

from collections.abc import Sequence

import numpy as np

from acquire_deconv._pipeline.picture import Scale
from acquire_deconv._types import Array, Shape
from acquire_deconv.report._markup import Html, joined, note, side_by_side, tag

_MOST_OBLONG = 6.0
_TALLEST = 640  # CSS pixels
_LEAST_SHARE = 0.6  # of a common scale's colours; a picture that spans fewer looks dim


def before_and_after(
    before: Array, after: Array, spot: Shape, spacing: Sequence[float] | None, mark: Html
) -> Html:
    """Side by side: on one scale if both can be seen on it, and otherwise each on its own."""
    images = {"Before": before, "After": after}
    shown = {title: _planes(values, spot) for title, values in images.items()}
    common = Scale.showing(*shown["Before"], *shown["After"])
    own = {title: Scale.showing(*planes) for title, planes in shown.items()}
    if all(np.ptp(common.shares(np.array([s.low, s.high]))) > _LEAST_SHARE for s in own.values()):
        pair = (views(title, images[title], common, spot, spacing, mark) for title in images)
        return joined([side_by_side(*pair), colour_bar(common, "Intensity, one scale for both")])
    pair = (
        tag("div", views(title, images[title], s, spot, spacing, mark), colour_bar(s, "Intensity"))
        for title, s in own.items()
    )
    why = "Each picture has its own scale, because on a common one the dimmer could not be seen."
    return joined([side_by_side(*pair), note(why)])


def _planes(values: Array, spot: Shape) -> list[Array]:
    """The image; or of a stack, XY, ZY and XZ through a spot."""
    if values.ndim == 2:
        return [values]
    return [values[spot[0]], values[:, :, spot[2]].T, values[:, spot[1]]]


def views(
    title: str,
    values: Array,
    scale: Scale,
    spot: Shape,
    spacing: Sequence[float] | None,
    mark: Html | None = None,
) -> Html:
    """A plane; or for a stack the three planes through ``spot``, in their true proportions."""
    extents = np.multiply(values.shape, spacing or 1.0)
    *depths, height, width = np.clip(extents / extents[-1], 1 / _MOST_OBLONG, _MOST_OBLONG)

    def panel(plane: Array, label: str, across: float, down: float, *marks: str) -> Html:
        picture = tag("img", src=scale.picture(plane), alt=f"{title} {label}".strip())
        labels = [tag("span", label)] if label else []
        return tag("div", picture, *labels, *marks, style=f"aspect-ratio:{across / down:.4f}")

    if depths:
        (xy, zy, xz), depth = _planes(values, spot), min(depths[0], width)
        panels = [
            panel(xy, "XY", width, height, mark or ""),
            panel(zy, "ZY", depth, height),
            panel(xz, "XZ", width, depth),
        ]
        columns = f"{100 * width:.2f}fr {100 * depth:.2f}fr"
    else:
        panels, columns, depth = [panel(values, "", width, height, mark or "")], "1fr", 0.0
    widest = _TALLEST * (width + depth) / (height + depth)
    style = f"grid-template-columns:{columns};max-width:{widest:.0f}px"
    return tag("figure", tag("figcaption", title), tag("div", *panels, class_="views", style=style))


def outline(region: Sequence[slice], shape: Shape) -> Html:
    """A frame round a region of a plane, to lay over its picture."""
    (rows, columns), (height, width) = region[-2:], shape[-2:]
    style = (
        f"top:{rows.start / height:.3%};height:{(rows.stop - rows.start) / height:.3%};"
        f"left:{columns.start / width:.3%};width:{(columns.stop - columns.start) / width:.3%}"
    )
    return tag("i", class_="outline", style=style)


def row_pointers(row: int, rows: int) -> Html:
    """Arrows at both ends of a row, which leave its pixels in sight."""
    return tag("i", class_="pointers", style=f"top:{(row + 0.5) / rows:.3%}")


def colour_bar(scale: Scale, meaning: str) -> Html:
    ramp = np.array([[scale.value_at(share) for share in np.linspace(0, 1, 128)]])
    ticks = (tag("span", f"{scale.value_at(share):.4g}") for share in np.linspace(0, 1, 5))
    stretch = {1.0: "", 0.5: ", square-root scale"}.get(scale.power, f", power {scale.power:g}")
    return tag(
        "div",
        tag("img", src=scale.picture(ramp), alt="Colour scale"),
        tag("div", *ticks),
        tag("p", meaning + stretch),
        class_="bar",
    )
