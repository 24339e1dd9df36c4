"""The values that a fit finds, by the names of the attributes of `Microscope`."""

from collections.abc import Mapping
from dataclasses import replace

from acquire_deconv.psf._optics import Microscope


def corrected(label: Microscope, found: Mapping[str, float]) -> Microscope:
    """The label with fitted values. The pinhole keeps its size, and so changes in Airy units."""
    pinhole = label.pinhole and min(label.pinhole * found.get("na", label.na) / label.na, 20)
    return replace(label, **found, pinhole=pinhole)


def describe(label: Microscope, found: Mapping[str, float]) -> str:
    """Such as "NA 1.21, not 1.45; spherical aberration 0.4 rad"."""
    words = {
        "na": f"NA {{:g}}, not {label.na:g}",
        "sample_index": f"sample index {{:g}}, not {label.sample_index or label.immersion_index:g}",
        "spherical": "spherical aberration {:g} rad",
    }
    return "; ".join(words[name].format(value) for name, value in found.items())
