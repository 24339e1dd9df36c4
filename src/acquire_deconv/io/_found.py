"""What a format's reader found, in the file's own terms, and its conversion to an `Image`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import name_axes, spacing_for
from acquire_deconv.io._guards import require_real
from acquire_deconv.io._image import MICROMETRE, Image, Optics, check_axes


@dataclass
class Found:
    """Like `Image`, but with any axis letters, and voxel sizes by letter. Readers fill it in.

    `files` are those of its set beside the one that was opened. `coordinates` say where (Z, in µm)
    and when (T, in seconds) a lone plane was taken, which gives a stack of such files its steps.
    """

    data: Any
    letters: str
    series: int = 0
    series_names: Mapping[int, str] = field(default_factory=lambda: {0: ""})
    steps: Mapping[str, float | None] = field(default_factory=dict)
    unit: str = MICROMETRE
    time_step: float | None = None
    channel_names: tuple[str, ...] = ()
    optics: Optics = field(default_factory=Optics)
    header: Any = None
    wcs_tables: tuple[Any, ...] = ()
    record: Mapping[str, Any] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    mask: Any = None
    files: tuple[Path, ...] = ()
    coordinates: Mapping[str, float] = field(default_factory=dict)

    def to_image(self, axes: str | None = None) -> Image:
        """The image, with the caller's axis letters if any are given."""
        shape = tuple(self.data.shape)
        require_real(self.data.dtype)
        if not shape or min(shape) < 1:
            raise InputError(f"it holds no image, only an array of shape {shape}")
        notes: tuple[str, ...] = ()
        if axes is None:
            axes, notes = name_axes(self.letters, shape)
        check_axes(axes, shape)
        sizes = dict(zip(axes, shape, strict=True))
        channel_count = sizes.get("C", sizes.get("S", 1))
        spacing = spacing_for(axes, self.steps)
        return Image(
            self.data,
            axes,
            spacing,
            self.unit if spacing else None,
            time_step=self.time_step if "T" in axes else None,
            channel_names=self.channel_names if len(self.channel_names) == channel_count else (),
            optics=_for_channels(self.optics, channel_count),
            header=self.header,
            wcs_tables=self.wcs_tables,
            record=self.record,
            series=self.series,
            series_names=self.series_names,
            notes=(*self.warnings, *self.notes, *notes),
            mask=self.mask,
            files=tuple(dict.fromkeys(file.absolute() for file in self.files)),
        )


def _for_channels(optics: Optics, count: int) -> Optics:
    """Drop lists that do not match the channels, rather than give a channel another's value."""

    def matching(values: tuple[float | None, ...]) -> tuple[float | None, ...]:
        return values if len(values) == count else ()

    return Optics(
        na=optics.na,
        immersion_index=optics.immersion_index,
        emission=matching(optics.emission),
        excitation=matching(optics.excitation),
        pinhole=matching(optics.pinhole),
    )
