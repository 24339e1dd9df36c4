"""Zeiss CZI files, whose scenes are the series.

Python 3.11 gets czifile 2019 and later Pythons get its rewrite. They share only the level of
sub-blocks, so the image is assembled from those.
"""

from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import Series, choose_series, micrometres, per_channel, positive
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import import_extra
from acquire_deconv.io._image import Optics
from acquire_deconv.io._lazy import Box, LazyArray, box_shape, overlaps, paste

_ZSTD = (5, 6)


class _Block(NamedTuple):
    """A sub-block at full resolution, with start and size by axis letter."""

    entry: Any
    scene: int
    start: dict[str, int]
    size: dict[str, int]


def open_czi(path: Path, series: Series) -> Found:
    with import_extra("czifile", "formats").CziFile(path) as file:
        blocks = _blocks(file)
        metadata = ElementTree.fromstring(file.metadata() or "<none/>")
        labels = {s.get("Index"): s.get("Name", "") for s in metadata.findall(".//Scenes/Scene")}
        scenes = sorted({block.scene for block in blocks})
        names = {scene: labels.get(str(scene), "") for scene in scenes}
        number = choose_series(names, series)
        data = _SceneArray(path, file, [block for block in blocks if block.scene == number])
    found = Found(data, data.letters, number, names)
    found.steps = {
        letter: micrometres(metadata.findtext(f".//Scaling//Distance[@Id='{letter}']/Value"), "m")
        for letter in "ZYX"
    }
    found.time_step = positive(metadata.findtext(".//Dimensions/T//Interval/Increment"))
    channels = metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
    found.channel_names = per_channel(channel.get("Name", "") for channel in channels)
    found.optics = Optics(
        na=positive(metadata.findtext(".//Information/Instrument//Objective/LensNA")),
        immersion_index=positive(metadata.findtext(".//ObjectiveSettings/RefractiveIndex")),
        emission=per_channel(positive(c.findtext("EmissionWavelength")) for c in channels),
        excitation=per_channel(positive(c.findtext("ExcitationWavelength")) for c in channels),
        pinhole=per_channel(positive(c.findtext("PinholeSizeAiry")) for c in channels),
    )
    return found


class _SceneArray(LazyArray):
    """One scene. The tiles of a mosaic lie where the stage put them, with zeros between."""

    def __init__(self, path: Path, file: Any, blocks: list[_Block]) -> None:
        origin, sizes = dict.fromkeys("TCZYX", 0), dict.fromkeys("TCZYX", 1)
        for letter in blocks[0].start:
            origin[letter] = min(block.start[letter] for block in blocks)
            end = max(block.start[letter] + block.size[letter] for block in blocks)
            sizes[letter] = end - origin[letter]
        others = [a for a, length in sizes.items() if a not in "TCZYXS" and length > 1]
        # Phases, views and the like take the place of a time or channel axis that is not used.
        spare = [letter for letter in "TC" if sizes[letter] == 1][: len(others)]
        self._axes = [*others, *(letter for letter in "TCZYX" if letter not in spare)]
        self._axes += ["S"] if sizes["S"] > 1 else []
        # Here I is the illumination, not the unnamed axis that it is in TIFF.
        self.letters = "".join(self._axes).replace("I", "L")
        self._origin = origin
        self._scene = blocks[0].scene
        last = max(blocks, key=lambda block: block.entry.file_position)
        super().__init__(path, [sizes[a] for a in self._axes], _decode(file, last).dtype)

    def read_box(self, box: Box) -> NDArray[Any]:
        values = np.zeros(box_shape(box), self.dtype)
        with import_extra("czifile", "formats").CziFile(self.path) as file:
            for block in _blocks(file):
                corner = [block.start.get(a, 0) - self._origin[a] for a in self._axes]
                shape = [block.size.get(a, 1) for a in self._axes]
                if block.scene == self._scene and overlaps(corner, shape, box):
                    pixels = _decode(file, block)
                    if not np.can_cast(pixels.dtype, self.dtype):
                        raise InputError("its channels have different pixel types")
                    stored = [a for a, length in block.size.items() if length > 1]
                    order = [stored.index(a) for a in self._axes if a in stored]
                    paste(pixels.squeeze().transpose(order).reshape(shape), corner, values, box)
        return values


def _blocks(file: Any) -> list[_Block]:
    blocks = []
    for entry in file.filtered_subblock_directory:
        if tuple(entry.shape) != tuple(entry.stored_shape):
            continue
        if hasattr(entry, "scene_index"):
            letters, scene = entry.dims, max(entry.scene_index, 0)
        else:
            # The older library calls the scene S and the colour samples 0.
            letters = entry.axes.replace("S", "#").replace("0", "S")
            scene = entry.start[letters.index("#")] if "#" in letters else 0
        start, size = (
            {a: int(value) for a, value in zip(letters, values, strict=True) if a != "#"}
            for values in (entry.start, entry.shape)
        )
        blocks.append(_Block(entry, int(scene), start, size))
    return blocks


def _decode(file: Any, block: _Block) -> NDArray[Any]:
    entry = block.entry
    if hasattr(entry, "read_segment_data"):
        return np.asarray(entry.read_segment_data(file).data())
    if entry.compression in _ZSTD:
        raise InputError("Zstandard-compressed CZI needs the czifile for Python 3.12 or later")
    return np.asarray(entry.data_segment().data())
