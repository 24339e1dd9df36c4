"""What the user asks of a run over files. Nothing here is heavy to import."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from acquire_deconv._files.psf_options import PsfOptions

# A number for every pixel, or the name of a file.
MapSource = float | str


@dataclass(frozen=True, kw_only=True)
class Keywords:
    """The keywords of `restore` that are the same for all channels; ``None`` is its default."""

    weight: float | str | None = None
    regularizer: str | None = None
    smoothing: float | None = None
    method: str | None = None
    boundary: str | None = None
    conserve_flux: bool | None = None
    resolution: tuple[float, ...] | None = None
    psf_center: tuple[float, ...] | str | None = None
    gain: float | None = None
    read_noise: float | None = None
    saturation: float | None = None
    repair: bool | None = None
    tol: float | None = None
    max_iter: int | None = None
    dtype: str | None = None
    seed: int | None = None

    def given(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Resources:
    """Where a run takes place, and what it may use there."""

    time_limit: float | None = None
    threads: int | None = None
    tile: tuple[int, ...] | None = None
    memory: str | None = None
    scheduler: str | None = None


@dataclass(frozen=True, kw_only=True)
class MapSources:
    """The keywords of `restore` that can come from files: none, one, or one for each channel."""

    background: tuple[MapSource, ...] = ()
    offset: tuple[MapSource, ...] = ()
    exposure: tuple[MapSource, ...] = ()
    mask: tuple[MapSource, ...] = ()
    x0: tuple[MapSource, ...] = ()

    def given(self) -> dict[str, tuple[MapSource, ...]]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: sources for name, sources in values.items() if sources}


@dataclass(frozen=True, kw_only=True)
class Selection:
    """How to understand an input file, and which part of it to use.

    Files that are `stacked` stand for their folder, whose other files are left out.
    """

    series: str | None = None
    axes: str | None = None
    channel_axis: int | None = None
    channels: tuple[int, ...] | None = None
    stacked: tuple[Path, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Request:
    """Everything about a run but the names of the images and their outputs."""

    psfs: tuple[str, ...]
    optics: PsfOptions = field(default_factory=PsfOptions)
    keywords: Keywords = Keywords()
    resources: Resources = Resources()
    maps: MapSources = MapSources()
    selection: Selection = Selection()
    fit_psf: bool = True
    settings_file: str | None = None
    overwrite: bool = False
    resume: bool = False
    report: bool = False
    progress: bool = False
    command_line: str | None = None
