"""What the run repaired: a map of the pixels, and a sentence for the methods."""

from collections.abc import Sequence

import numpy as np

from acquire_deconv._detector.readout import Readout
from acquire_deconv._pipeline.picture import Scale
from acquire_deconv.report import _plots as plots
from acquire_deconv.report._markup import note, section, side_by_side, table
from acquire_deconv.report._pictures import views
from acquire_deconv.report._subject import Subject

# The attribute of a readout, its place on the scale, its colour there, and what was done.
_KINDS = (
    ("blank", 0.15, "Blue", "blank: left out of the fit, and blank in the result"),
    ("saturated", 0.62, "Yellow", "saturated: taken as at least as bright as they read"),
    ("spikes", 0.9, "Red", "hot or hit by a cosmic ray: filled from their neighbours"),
)
_SCALE = Scale(0.0, 1.0, colormap="turbo")


def repairs(subject: Subject, seen: Readout, spacing: Sequence[float] | None, extent: str) -> str:
    """Of the window that is ``seen``; nothing if the run repaired nothing there."""
    marks, rows = np.full(seen.values.shape[-2:], np.nan), []
    for name, place, colour, meaning in _KINDS:
        if (pixels := getattr(seen, name)) is not None:
            # Of a stack, a blank plane must not hide the rest.
            planes = pixels.reshape(-1, *marks.shape)
            marks[planes[~planes.all(axis=tuple(range(1, planes.ndim)))].any(axis=0)] = place
            rows.append((colour, f"{np.count_nonzero(pixels)} pixels, {meaning}"))
    parts: list[str] = []
    if rows and marks.ndim == 2:
        title = "Seen along Z" if seen.values.ndim == 3 else ""
        picture = views(title, marks, _SCALE, (), spacing and spacing[-2:])
        parts = [side_by_side(picture, table(rows))]
    elif rows:
        parts = [table(("Repaired", text) for _, text in rows)]
    if lamp := _lamp(subject):
        parts += [
            plots.signal(np.array(lamp), 0, "Lamp", "Plane"),
            note("Each plane was divided by this."),
        ]
    return section("Repairs", *parts, note(extent)) if parts else ""


def repairs_in_words(subject: Subject) -> str:
    """For the methods."""
    if (findings := subject.levels.findings) is None or not findings.applied:
        return ""
    done = ["Any blank areas, hot pixels and cosmic rays were left out of the fit."]
    if findings.ceiling is not None:
        done.append(f"Values from {findings.ceiling:g} up were taken as saturated.")
    if findings.lamp:
        done.append(f"Flicker of {np.std(findings.lamp):.1%} between the planes was divided out.")
    return " ".join(done)


def _lamp(subject: Subject) -> tuple[float, ...]:
    findings = subject.levels.findings
    return findings.lamp if findings and findings.applied else ()
