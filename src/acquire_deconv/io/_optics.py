"""Work out the optics from what microscopes write in words, or in their own units."""

import re

from acquire_deconv.io._conventions import positive
from acquire_deconv.io._image import Optics

# By the words and marks that makers put on an objective. Zeiss writes W, Olympus 60X O and 60XW.
_MEDIA = {
    r"oil|\d+x ?o\d?\b": 1.515,
    r"glyc": 1.47,
    r"sil|\d+x ?s\d?\b": 1.406,
    r"water|\bwi?\b|\d+x ?w\d?\b": 1.333,
    r"\bair\b|\bdry\b": 1.0,
}
_LARGEST_DRY_NA = 0.95


def immersion_index(objective: str, na: float | None = None) -> float | None:
    """The index of the medium that a name mentions. Makers mark all but their dry objectives."""
    for pattern, index in _MEDIA.items():
        if re.search(pattern, objective, re.IGNORECASE):
            return index
    is_dry = objective and na and na <= _LARGEST_DRY_NA and "imm" not in objective.lower()
    return 1.0 if is_dry else None


def band_centre(name: object) -> float | None:
    """The middle of a filter's band, in nm, from a name such as "BP 505-530"."""
    band = re.search(r"(\d{3}) ?- ?(\d{3})", str(name))
    return (int(band[1]) + int(band[2])) / 2 if band else None


def airy_units(diameter: float | None, emission: float | None, na: float | None) -> float | None:
    """A pinhole's diameter, given in µm as it appears in the specimen, over 1.22 λ/NA."""
    if not (diameter and emission and na):
        return None
    return positive(round(diameter * na / (1.22e-3 * emission), 3))


def scan_head_notes(optics: Optics, model: str, magnification: float) -> tuple[str, ...]:
    if not any(optics.pinhole):
        return ()
    return (
        f"the pinhole is converted to Airy units for the {model}, whose scan head is taken to "
        f"magnify {magnification:g} times (--pinhole overrules this)",
    )
