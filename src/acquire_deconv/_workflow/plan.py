"""Plan the restoration of one file, and refuse what would fail, before any pixel is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._restore.settings import Settings
from acquire_deconv._types import Shape
from acquire_deconv._workflow.maps import OpenMap, is_file, open_map, value_for
from acquire_deconv._workflow.pieces import Piece, channel_axis, pieces_of
from acquire_deconv._workflow.psf_models import ResolvedPsf
from acquire_deconv._workflow.psf_options import (
    channel_count,
    checked_channel,
    extended_axes,
    spacing_with_unit,
)
from acquire_deconv._workflow.psf_source import psf_file, resolve_psf
from acquire_deconv._workflow.request import Request
from acquire_deconv._workflow.sources import open_input, source_path
from acquire_deconv.io._conventions import spacing_for
from acquire_deconv.io._guards import byte_count
from acquire_deconv.io._write import FITS_SUFFIXES, ZARR_SUFFIX, check_output, output_suffix
from acquire_deconv.io._zarr_write import check_storable

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class ChannelPlan:
    """How to restore one channel. `number` counts in the input, and `slot` in the output."""

    number: int
    slot: int
    psf: ResolvedPsf
    pieces: tuple[Piece, ...]
    shape: Shape
    spacing: tuple[float, ...] | None
    maps: Mapping[str, OpenMap]
    settings: Settings | None


@dataclass(frozen=True, eq=False)
class Plan:
    """One input and its output. `blank` describes the output; its pixels take no memory."""

    source: str
    output: Path
    request: Request
    image: io.Image
    blank: io.Image
    channels: tuple[ChannelPlan, ...]
    notes: tuple[str, ...]

    def keywords_for(self, channel: ChannelPlan, piece: Piece) -> dict[str, Any]:
        """What `restore` needs for one piece, apart from the image, the PSF and the settings."""
        keywords = self.request.keywords.given()
        if channel.spacing is not None:
            keywords["spacing"] = channel.spacing
        for name, opened in channel.maps.items():
            keywords[name] = value_for(opened, piece)
        return keywords

    def target(self, channel: ChannelPlan, piece: Piece) -> Piece:
        """Where a piece of the input goes in the output."""
        return Piece(piece.axes, {**piece.place, channel_axis(self.image): channel.slot})


def make_plan(
    source: str, output: Path, request: Request, settings: Sequence[Settings] = ()
) -> Plan:
    """Plan one file, with `settings` for all its channels or for each if the choice is made."""
    inputs = [source_path(source), *auxiliary_files(request)]
    to_zarr = output_suffix(output) == ZARR_SUFFIX
    if request.resume and not to_zarr:
        raise InputError(f"--resume needs an .ome.zarr output, and {output} is not one")
    check_output(output, overwrite=request.overwrite or request.resume, inputs=inputs)
    image = open_input(source, request.selection)
    numbers = request.selection.channels or tuple(range(channel_count(image)))
    for number in numbers:
        checked_channel(image, number)
    blank = _blank_output(image, numbers, request)
    size = byte_count(blank.data.shape, blank.data.dtype)
    if not (request.resume and (output.exists() or unfinished_folder(output).exists())):
        check_output(output, overwrite=request.overwrite, size=size)
    if to_zarr:
        check_storable(blank)
    if output_suffix(output) in (".tif", ".tiff") and blank.data.dtype != np.float32:
        raise InputError(f"an ImageJ TIFF cannot hold {blank.data.dtype}; write .ome.tif")
    if output_suffix(output) in (".tif", ".tiff") and {"C", "S"} <= set(image.axes):
        raise InputError("an ImageJ TIFF cannot hold channels of colour pixels; write .ome.tif")
    channels = tuple(
        _plan_channel(image, numbers, slot, request, settings) for slot in range(len(numbers))
    )
    notes = [*image.notes, *(note for each in channels for note in _channel_notes(image, each))]
    if image.header is not None and output_suffix(output) not in FITS_SUFFIXES:
        notes.append("only a .fits output keeps the FITS header and its world coordinates")
    elif image.header is not None and any(np.diff(numbers) != 1):
        notes.append("the channels are not consecutive, so the header's scale along them is wrong")
    return Plan(source, output, request, image, blank, channels, tuple(dict.fromkeys(notes)))


def unfinished_folder(output: Path) -> Path:
    """Where an OME-Zarr output grows, and where an interrupted run leaves it."""
    return output.with_name(f"{output.name}.partial")


def auxiliary_files(request: Request) -> list[Path]:
    """Every file but the images that the run may read."""
    maps = [each for sources in request.maps.given().values() for each in sources if is_file(each)]
    named = [*map(psf_file, request.psfs), *maps, request.settings_file]
    return [source_path(str(text)) for text in named if text]


def _plan_channel(
    image: io.Image,
    numbers: Sequence[int],
    slot: int,
    request: Request,
    settings: Sequence[Settings],
) -> ChannelPlan:
    def own(values: Sequence[T], what: str) -> T:
        if len(values) not in (1, len(numbers)):
            raise InputError(f"there are {len(values)} {what} for {len(numbers)} channel(s)")
        return values[slot if len(values) > 1 else 0]

    psf = resolve_psf(own(request.psfs, "--psf values"), image, numbers[slot], request.optics)
    if psf.resampled and isinstance(request.keywords.psf_center, tuple):
        raise InputError("the PSF is resampled, so give --psf-center as peak or centroid")
    axes = extended_axes(image)[-psf.array.ndim :]
    steps, _ = spacing_with_unit(image, request.optics)
    return ChannelPlan(
        number=numbers[slot],
        slot=slot,
        psf=psf,
        pieces=pieces_of(image, numbers[slot], axes),
        shape=tuple(image.sizes[letter] for letter in axes),
        spacing=tuple(steps[letter] for letter in axes) if set(axes) <= set(steps) else None,
        maps={
            name: open_map(name, own(sources, f"--{name} values"), image)
            for name, sources in request.maps.given().items()
        },
        settings=own(settings, "sets of settings") if settings else None,
    )


def _channel_notes(image: io.Image, channel: ChannelPlan) -> list[str]:
    notes = list(channel.psf.notes)
    axes = channel.pieces[0].axes
    if axes != extended_axes(image):
        part = "plane" if len(axes) == 2 else "row"
        notes.append(f"the PSF is {len(axes)}-D, so each {part} is restored on its own")
    if len(axes) == 3 and channel.spacing is None:
        notes.append(
            "the voxel size is not known, so voxels are taken as cubes (--spacing sets it)"
        )
    for name, opened in channel.maps.items():
        if isinstance(opened, io.Image) and len(opened.series_names) > 1:
            notes.append(f"--{name} uses image {opened.series} of its file (FILE[N] chooses)")
    return notes


def _header_for(image: io.Image, numbers: Sequence[int]) -> Any:
    """A FITS header whose coordinates along the channels begin at the first of these."""
    if image.header is None or "C" not in image.axes or numbers[0] == 0:
        return image.header
    header, axis = image.header.copy(), image.data.ndim - image.axes.index("C")
    if f"CTYPE{axis}" in header:
        header[f"CRPIX{axis}"] = header.get(f"CRPIX{axis}", 0.0) - numbers[0]
    return header


def _blank_output(image: io.Image, numbers: Sequence[int], request: Request) -> io.Image:
    def chosen(values: tuple[T, ...]) -> tuple[T, ...]:
        return tuple(values[number] for number in numbers) if values else ()

    shape = [len(numbers) if a == channel_axis(image) else n for a, n in image.sizes.items()]
    dtype = np.float64 if request.keywords.dtype == "float64" else np.float32
    steps, unit = spacing_with_unit(image, request.optics)
    optics = image.optics
    return replace(
        image,
        data=np.broadcast_to(np.zeros((), dtype), shape),
        spacing=spacing_for(image.axes, steps),
        unit=unit,
        header=_header_for(image, numbers),
        channel_names=chosen(image.channel_names),
        optics=replace(
            optics,
            emission=chosen(optics.emission),
            excitation=chosen(optics.excitation),
            pinhole=chosen(optics.pinhole),
        ),
    )
