"""Plan the restoration of one file, and refuse what would fail, before any pixel is read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._files.bayer import BayerFrame
from acquire_deconv._files.channels import ChannelPlan
from acquire_deconv._files.maps import is_file, masked, open_map, with_file_mask
from acquire_deconv._files.pieces import channel_axis
from acquire_deconv._files.psf_models import is_model
from acquire_deconv._files.psf_options import channel_count, checked_channel, spacing_with_unit
from acquire_deconv._files.psf_source import psf_file, resolve_psf
from acquire_deconv._files.request import Request
from acquire_deconv._files.sources import files_of, open_input
from acquire_deconv._pipeline.budget import parse_memory
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv.io._conventions import AXES_HINT, spacing_for
from acquire_deconv.io._fits import TAKEN_AS_COLOURS
from acquire_deconv.io._fits_quality import MASK_HINT
from acquire_deconv.io._guards import byte_count
from acquire_deconv.io._write import FITS_SUFFIXES, ZARR_SUFFIX, check_output, output_suffix
from acquire_deconv.io._zarr_write import check_storable

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class FilePlan:
    """One input and its output. `blank` describes the output; its pixels take no memory.

    Each channel has its `settings`, and perhaps the JSON that they were `saved` as. Of a `bayer`
    frame, `image` has the sites as channels.
    """

    source: str
    output: Path
    request: Request
    image: io.Image
    blank: io.Image
    channels: tuple[ChannelPlan, ...]
    settings: tuple[Settings, ...]
    saved: tuple[str | None, ...]
    notes: tuple[str, ...]
    bayer: BayerFrame | None = None


def plan_file(
    source: str,
    output: Path,
    request: Request,
    saved: Sequence[str] = (),
    earlier: Sequence[Settings] = (),
) -> FilePlan:
    """Plan one file, with `saved` settings for all its channels or for each.

    If the run is to continue an `earlier` one, it keeps that one's settings, and so its PSFs.
    """
    inputs = input_files([source], request)
    to_zarr = output_suffix(output) == ZARR_SUFFIX
    if request.resume and not to_zarr:
        raise InputError(f"--resume needs an .ome.zarr output, and {output} is not one")
    check_output(output, overwrite=request.overwrite or request.resume, inputs=inputs)
    prior = [*earlier, *map(Settings.from_json, saved)]
    # Settings from before repairs give the image that they gave then.
    is_old = any(each.repair_version == 1 for each in prior)
    image = open_input(source, request.selection)
    is_one_channel = is_old and max(len(earlier), len(saved)) == 1
    if TAKEN_AS_COLOURS in image.notes and (is_one_channel or _describes_a_stack(request)):
        image = open_input(source, replace(request.selection, axes="ZYX"))
        note = f"its 3 planes are taken as a stack, for these settings and PSF ({AXES_HINT})"
        retold = tuple(note if each == TAKEN_AS_COLOURS else each for each in image.notes)
        image = replace(image, notes=retold)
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
    if is_old or request.keywords.repair is False or not all(each.repair for each in prior):
        image = replace(image, mask=None, notes=tuple(n for n in image.notes if MASK_HINT not in n))
    if bayer := None if is_old or request.selection.axes else BayerFrame.of(image, request.optics):
        request, image = bayer.request_for_sites(request, bool(prior)), bayer.split()
        numbers = (0, 1, 2, 3)
    texts = _one_each(saved or [None], "sets of settings", len(numbers))
    stored = [None if text is None else Settings.from_json(text) for text in texts]
    is_continued = len(earlier) == len(numbers)
    channels = plan_channels(image, numbers, request, earlier if is_continued else stored, bayer)
    settings = [channel.settings(own) for channel, own in zip(channels, stored, strict=True)]
    if is_continued:
        settings = list(earlier)
    notes = [*image.notes, *(note for channel in channels for note in channel.notes)]
    if is_old and "BAYERPAT" in (image.header or ()):
        notes.append("these settings restore a Bayer frame as a grey one, as they did when saved")
    if image.header is not None and output_suffix(output) not in FITS_SUFFIXES:
        notes.append("only a .fits output keeps the FITS header and its world coordinates")
    elif image.header is not None and any(np.diff(numbers) != 1):
        notes.append("the channels are not consecutive, so the header's scale along them is wrong")
    each = tuple(channels), tuple(settings), tuple(texts)
    return FilePlan(
        source, output, request, image, blank, *each, tuple(dict.fromkeys(notes)), bayer
    )


def unfinished_folder(output: Path) -> Path:
    """Where an OME-Zarr output grows, and where an interrupted run leaves it."""
    return output.with_name(f"{output.name}.partial")


def input_files(images: Sequence[str | None], request: Request) -> Iterator[Path]:
    """Every file that a run on these images may read."""
    maps = [each for sources in request.maps.given().values() for each in sources if is_file(each)]
    yield from files_of(images, request.selection)
    yield from files_of([*map(psf_file, request.psfs), *map(str, maps), request.settings_file])


def plan_channels(
    image: io.Image,
    numbers: Sequence[int],
    request: Request,
    saved: Sequence[Settings | None] = (),
    bayer: BayerFrame | None = None,
) -> list[ChannelPlan]:
    """Resolve the PSF, as any `saved` settings had it, and open the maps of each channel."""
    count, channels = len(numbers), []
    psfs = _one_each(request.psfs, "--psf values", count)
    maps = {k: _one_each(v, f"--{k} values", count) for k, v in request.maps.given().items()}
    resolve, open_one = (bayer.resolve_psf, bayer.open_map) if bayer else (resolve_psf, open_map)
    for slot, number in enumerate(numbers):
        opened = {name: open_one(name, sources[slot], image) for name, sources in maps.items()}
        opened, stored = with_file_mask(opened, image), saved[slot] if saved else None
        optics = replace(
            request.optics,
            saturation=request.keywords.saturation or (stored.saturation if stored else None),
            memory=parse_memory(request.resources.memory),
        )
        psf = resolve(psfs[slot], masked(image, opened), number, optics, stored)
        keywords = request.keywords.given()
        channels.append(ChannelPlan.of(image, number, psf, request.optics, keywords, opened))
    return channels


def _describes_a_stack(request: Request) -> bool:
    """Whether a flag has a value for each of three axes."""
    optics = request.optics
    lengths = [len(optics.psf_shape or ()), len(optics.spacing or ())]
    return 3 in lengths or any(is_model(text) and text.count(",") == 2 for text in request.psfs)


def _one_each(values: Sequence[T], what: str, channels: int) -> list[T]:
    if len(values) not in (1, channels):
        raise InputError(f"there are {len(values)} {what} for {channels} channel(s)")
    return list(values) * (channels // len(values))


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
