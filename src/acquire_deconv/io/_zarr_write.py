"""Write OME-Zarr 0.5: the arrays of a pyramid, and last the metadata that make them an image."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array, Shape
from acquire_deconv.io._atomic import atomic_folder, writing
from acquire_deconv.io._guards import import_extra
from acquire_deconv.io._image import MICROMETRE, SPATIAL_AXES, Image, steps_of
from acquire_deconv.io._lazy import Box
from acquire_deconv.io._record import SOFTWARE
from acquire_deconv.io._zarr import RECORD_ATTRIBUTE

_PLANE_CHUNK = {"Y": 1024, "X": 1024}
_VOLUME_CHUNK = {"Z": 32, "Y": 256, "X": 256}
_SMALLEST_LEVEL = 128
_RGB = ("FF0000", "00FF00", "0000FF")
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


@dataclass(frozen=True)
class Level:
    """One resolution, a pixel of which spans `binning` of the first's. It can be pickled.

    Regions that share no chunk can be written at the same time.
    """

    path: Path
    axes: str
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    binning: Shape

    def __getitem__(self, box: Box) -> Array:
        return np.asarray(self._open()[box])

    def __setitem__(self, box: Box, values: Array) -> None:
        with writing(self.path):
            # With every chunk stored, a missing one cannot pass for zeros.
            array = self._open().with_config({"write_empty_chunks": True})
            array[box] = values.astype(self.dtype, copy=False)
            pairs = zip(box, self.chunks, strict=True)
            for index in product(*(range(p.start // n, -(-p.stop // n)) for p, n in pairs)):
                with (self.path / array.metadata.encode_chunk_key(index)).open("r+b") as file:
                    os.fsync(file.fileno())

    def boxes(self) -> Iterator[Box]:
        """The region of each chunk."""
        pairs = zip(self.shape, self.chunks, strict=True)
        return product(*([slice(a, min(a + n, end)) for a in range(0, end, n)] for end, n in pairs))

    def _open(self) -> Any:
        return _zarr().open_array(self.path, mode="r+")


def check_storable(image: Image) -> None:
    _zarr()
    if {"C", "S"} <= set(image.axes):
        raise InputError("OME-Zarr cannot hold channels of colour pixels; write .ome.tif")


def plan_pyramid(folder: Path, image: Image, strides: Mapping[str, int]) -> list[Level]:
    """The levels, finest first. Along an axis in `strides`, no chunk of it crosses a multiple."""
    sizes = {"Y": 1, "X": 1} | image.sizes
    axes = "".join(letter for letter in "TCSZYX" if letter in sizes)
    dtype = np.dtype(np.dtype(image.data.dtype).name.replace("bool", "uint8"))
    steps = steps_of(image)
    steps = steps if set(steps) == set(image.spatial_axes) else {}
    binning = dict.fromkeys(axes, 1)
    levels: list[Level] = []
    while len(levels) < 2 or max(levels[-1].shape[-2:]) > _SMALLEST_LEVEL:
        lengths = {letter: -(-sizes[letter] // binning[letter]) for letter in axes}
        is_deep = lengths.get("Z", 1) > 1 and strides.get("Z") != 1
        largest = _VOLUME_CHUNK if is_deep else _PLANE_CHUNK
        chunks = [
            _chunk(length, largest.get(letter, 1), None if levels else strides.get(letter))
            for letter, length in lengths.items()
        ]
        path = folder.absolute() / str(len(levels))
        shape = tuple(lengths.values())
        levels.append(Level(path, axes, shape, dtype, tuple(chunks), tuple(binning.values())))
        # A coarse axis waits until the others have caught up with it.
        widths = {a: steps.get(a, 1) * binning[a] for a in SPATIAL_AXES if lengths.get(a, 1) > 1}
        for letter, width in widths.items():
            binning[letter] *= 2 if width < 1.5 * min(widths.values()) else 1
    return levels


def _chunk(length: int, largest: int, stride: int | None) -> int:
    if stride is None or stride >= length:
        return min(length, largest)
    divisors = [n for n in range(1, stride + 1) if stride % n == 0]
    return min(divisors, key=lambda n: max(n / largest, largest / n))


def create_arrays(levels: list[Level]) -> None:
    with writing(levels[0].path.parent):
        group = _zarr().open_group(levels[0].path.parent, mode="a", zarr_format=3)
        for level in levels:
            group.create_array(
                level.path.name,
                shape=level.shape,
                dtype=level.dtype,
                chunks=level.chunks,
                dimension_names=_names(level),
            )


def shrink(finer: Level, coarser: Level, box: Box) -> None:
    """Fill a region of a level with the means of the level before it."""
    factors = [new // old for new, old in zip(coarser.binning, finer.binning, strict=True)]
    values = finer[tuple(slice(f * p.start, f * p.stop) for f, p in zip(factors, box, strict=True))]
    values = values.astype(np.promote_types(values.dtype, np.float32), copy=False)
    for axis, factor in enumerate(factors):
        if factor > 1:
            even = np.arange(0, values.shape[axis], 2)
            odd = np.minimum(even + 1, values.shape[axis] - 1)
            values = values.take(even, axis) / 2 + values.take(odd, axis) / 2
    coarser[box] = values if coarser.dtype.kind == "f" else values.round()


def seal(levels: list[Level], image: Image, record: str) -> None:
    """Describe the arrays. Until then no reader takes the folder for an image."""
    steps = steps_of(image) | ({"T": image.time_step} if image.time_step else {})
    axes = []
    for letter, name in zip(levels[0].axes, _names(levels[0]), strict=True):
        kind = {"t": "time", "c": "channel"}.get(name, "space")
        # The format knows no angles; the record keeps that unit.
        unit = "second" if letter == "T" else "micrometer" if image.unit == MICROMETRE else None
        axes.append(
            {"name": name, "type": kind} | ({"unit": unit} if unit and letter in steps else {})
        )
    pixel = np.array([steps.get(letter, 1.0) for letter in levels[0].axes], float)
    datasets = [
        {
            "path": level.path.name,
            "coordinateTransformations": [
                {"type": "scale", "scale": (pixel * level.binning).tolist()},
                {
                    "type": "translation",
                    "translation": ((pixel * level.binning - pixel) / 2).tolist(),
                },
            ],
        }
        for level in levels
    ]
    method = {"type": "mean", "metadata": {"description": f"block means, by {SOFTWARE}"}}
    ome = {
        "version": "0.5",
        "multiscales": [{"name": "image", "axes": axes, "datasets": datasets, **method}],
        "omero": {"channels": list(_channels(levels[-1], image))},
    }
    with writing(levels[0].path.parent):
        group = _zarr().open_group(levels[0].path.parent, mode="r+")
        group.attrs.update({"ome": ome, RECORD_ATTRIBUTE: record})


def _channels(coarsest: Level, image: Image) -> Iterator[dict[str, Any]]:
    """Each channel's name, and a range to show it in that suits the first frame."""
    count = image.sizes.get("C", image.sizes.get("S", 1))
    for channel in range(count):
        place = {"T": slice(1), **dict.fromkeys("CS", slice(channel, channel + 1))}
        place["Z"] = slice(None, None, -(-max(coarsest.shape[-3:]) // _SMALLEST_LEVEL))
        values = coarsest[tuple(place.get(letter, slice(None)) for letter in coarsest.axes)]
        finite = values[np.isfinite(values)]
        low = float(finite.min(initial=0))
        high = float(finite.max(initial=0)) if finite.any() else 1.0
        colours = ("FFFFFF",) if count == 1 else _RGB if "S" in image.axes else _COLOURS
        yield {
            "label": image.channel_names[channel] if image.channel_names else "",
            "color": colours[channel % len(colours)],
            "active": True,
            "window": {"min": low, "max": high, "start": low, "end": high},
        }


def write_ome_zarr(path: Path, image: Image, record: str, *, overwrite: bool) -> None:
    check_storable(image)
    with atomic_folder(path, overwrite=overwrite) as partial:
        levels = plan_pyramid(partial, image, {})
        create_arrays(levels)
        first = levels[0]
        order = [image.axes.index(letter) for letter in first.axes if letter in image.axes]
        for box in first.boxes():
            parts = dict(zip(first.axes, box, strict=True))
            values = np.asarray(image.data[tuple(parts[letter] for letter in image.axes)])
            first[box] = values.transpose(order).reshape([p.stop - p.start for p in box])
        for finer, coarser in pairwise(levels):
            for box in coarser.boxes():
                shrink(finer, coarser, box)
        seal(levels, image, record)


def _names(level: Level) -> list[str]:
    return list(level.axes.replace("S", "C").lower())


def _zarr() -> Any:
    return import_extra("zarr", "dask")
