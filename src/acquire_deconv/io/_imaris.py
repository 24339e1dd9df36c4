"""Imaris 5.5 files: HDF5, with a padded array in chunks for each time point and channel."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import (
    Series,
    choose_series,
    mean_step,
    micrometres,
    per_channel,
    positive,
)
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import import_extra
from acquire_deconv.io._image import Optics
from acquire_deconv.io._incomplete import keep_complete
from acquire_deconv.io._lazy import Box, LazyArray, PartArray, box_shape, gather, paste, positions
from acquire_deconv.io._optics import band_centre
from acquire_deconv.io._shuffle import unshuffled

# HDF5's numbers for its filters. h5py lacks LZ4, which recent versions of Imaris write.
_SHUFFLE, _LZ4 = 2, 32004


def open_imaris(path: Path, series: Series) -> Found:
    with import_extra("h5py", "formats").File(path, "r") as file:
        # A second image is in DataSet1 and DataSetInfo1.
        ends = sorted((name[7:] for name in file if re.fullmatch(r"DataSet\d*", name)), key=len)
        images = [_attributes(file.get(f"DataSetInfo{end}/Image")) for end in ends]
        names = dict(enumerate(image.get("Name", "") for image in images))
        number = choose_series(names, series)
        level = file[f"DataSet{ends[number]}/ResolutionLevel 0"]
        whole = _ChunkedVolumes(path, level, images[number])
        kept = {a: n for a, n in zip("TCZYX", whole.shape, strict=True) if n > 1 or a in "YX"}
        lone = {axis: 0 for axis, letter in enumerate("TCZYX") if letter not in kept}
        found = Found(PartArray(whole, lone, {}), "".join(kept), number, names)
        written = [_is_written(level, time) for time in range(whole.shape[0])]
        if not written[0]:
            raise InputError(f"its header describes shape {whole.shape}, but it holds no pixels")
        keep_complete(found, np.array(written if "T" in kept else True))
        info = file.get(f"DataSetInfo{ends[number]}", {})
        channels = [_attributes(info.get(f"Channel {n}")) for n in range(whole.shape[1])]
        times = _attributes(info.get("TimeInfo"))
    found.steps = _voxel_size(images[number], whole.shape)
    found.time_step = mean_step([_time(times, n + 1) for n in range(sum(written))])
    found.channel_names = per_channel(channel.get("Name", "") for channel in channels)
    found.optics = _optics(images[number], channels)
    return found


class _ChunkedVolumes(LazyArray):
    """TCZYX at full resolution, without the padding. Only the chunks asked for are decoded."""

    def __init__(self, path: Path, level: Any, image: Mapping[str, str]) -> None:
        first = level["TimePoint 0/Channel 0"]
        stored, stated = first["Data"], _attributes(first)
        size = [int(stated.get(f"ImageSize{letter}") or image[letter]) for letter in "ZYX"]
        if any(length > padded for length, padded in zip(size, stored.shape, strict=True)):
            raise InputError(f"its header describes shape {tuple(size)}, but pixels are missing")
        times = sum(name.startswith("TimePoint ") for name in level)
        channels = sum(name.startswith("Channel ") for name in first.parent)
        super().__init__(path, (times, channels, *size), stored.dtype)
        self._level = level.name

    def read_box(self, box: Box) -> NDArray[Any]:
        with import_extra("h5py", "formats").File(self.path, "r") as file:

            def read(place: tuple[int, ...], part: Box) -> Any:
                volume = file[self._level]["TimePoint {}/Channel {}/Data".format(*place)]
                return _read_lz4(volume, part) if _LZ4 in _filters(volume) else volume[part]

            return gather(box, 2, self.dtype, read)


def _filters(volume: Any) -> list[int]:
    creation = volume.id.get_create_plist()
    return [creation.get_filter(index)[0] for index in range(creation.get_nfilters())]


def _read_lz4(volume: Any, box: Box) -> NDArray[Any]:
    from imagecodecs import lz4h5_decode

    values = np.full(box_shape(box), volume.fillvalue, volume.dtype)
    filters = _filters(volume)
    if not set(filters) <= {_SHUFFLE, _LZ4}:
        raise InputError(f"its chain of HDF5 filters, {filters}, is not supported")
    grid = (slice(p.start // n, -(-p.stop // n)) for p, n in zip(box, volume.chunks, strict=True))
    for place, _ in positions(tuple(grid)):
        corner = tuple(index * length for index, length in zip(place, volume.chunks, strict=True))
        if volume.id.get_chunk_info_by_coord(corner).byte_offset is None:
            continue
        skipped, chunk = volume.id.read_direct_chunk(corner)
        for order, code in reversed(list(enumerate(filters))):
            if not skipped >> order & 1:
                chunk = lz4h5_decode(chunk) if code == _LZ4 else unshuffled(chunk, values.itemsize)
        paste(np.frombuffer(chunk, volume.dtype).reshape(volume.chunks), corner, values, box)
    return values


def _is_written(level: Any, time: int) -> bool:
    """Whether a time point has all its channels. One of nothing but zeros may take no space."""
    volumes = [level.get(f"TimePoint {time}/{name}/Data") for name in level["TimePoint 0"]]
    return None not in volumes and any(volume.id.get_storage_size() for volume in volumes)


def _attributes(group: Any) -> dict[str, str]:
    """Imaris stores each value as an array of single characters."""
    texts = {}
    for name, value in ({} if group is None else group.attrs).items():
        stored = np.asarray(value)
        text = stored.tobytes().decode(errors="replace") if stored.dtype.kind == "S" else str(value)
        texts[name] = text.strip("\0 ")
    return texts


def _voxel_size(image: Mapping[str, str], shape: tuple[int, ...]) -> dict[str, float | None]:
    """The extents run from the outer edge of the first voxel to that of the last."""
    steps = {}
    for axis, letter in enumerate("XYZ"):
        low, high = (float(image.get(f"Ext{end}{axis}") or 0) for end in ("Min", "Max"))
        step = f"{abs(high - low) / shape[-1 - axis]:.7g}"
        steps[letter] = micrometres(step, image.get("Unit") or "um")
    return steps


def _time(times: Mapping[str, str], number: int) -> float | None:
    try:
        return datetime.fromisoformat(times[f"TimePoint{number}"]).replace(tzinfo=UTC).timestamp()
    except (KeyError, ValueError):
        return None


def _optics(image: Mapping[str, str], channels: list[dict[str, str]]) -> Optics:
    def wavelengths(kind: str) -> list[float | None]:
        texts = (channel.get(f"LSM{kind}Wavelength", "") for channel in channels)
        return [band_centre(text) or positive(text.partition("nm")[0]) for text in texts]

    def lens(key: str) -> float | None:
        return positive(image.get(key)) or positive(channels[0].get(key))

    emission, excitation = wavelengths("Emission"), wavelengths("Excitation")
    # Where it knows neither, Imaris writes 500 for both.
    known = emission != excitation
    return Optics(
        na=lens("NumericalAperture"),
        immersion_index=lens("RefractionIndexImmersion"),
        emission=per_channel(emission) if known else (),
        excitation=per_channel(excitation) if known else (),
    )
