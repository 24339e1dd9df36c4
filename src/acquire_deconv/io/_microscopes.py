"""Nikon ND2, Leica LIF, DeltaVision and MRC files, each through its own library."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire_deconv.io._conventions import (
    Series,
    choose_series,
    micrometres,
    per_channel,
    positive,
    seconds,
)
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import import_extra, require_length
from acquire_deconv.io._image import Optics
from acquire_deconv.io._incomplete import keep_complete
from acquire_deconv.io._lazy import Box, LazyArray, RawArray, gather

_ND2_FRAME = b"ImageDataSeq|"
_MRC_HEADER_BYTES = 1024
_IMOD_STAMP = 1146047817


def open_nd2(path: Path, series: Series) -> Found:
    with import_extra("nd2", "formats").ND2File(path) as file:
        loops = {loop.type: loop.parameters for loop in file.experiment}
        points = loops["XYPosLoop"].points if "XYPosLoop" in loops else []
        labels = {number: point.name or "" for number, point in enumerate(points)}
        names = {number: labels.get(number, "") for number in range(file.sizes.get("P", 1))}
        number = choose_series(names, series)
        data = _Nd2Array(path, file, number)
        found = Found(data, "".join(file.sizes).replace("P", ""), number, names)
        if not file.is_legacy:
            keep_complete(found, np.isin(data.frames, _recorded_frames(path, file)))
        found.data[(-1,) * data.ndim]  # A damaged frame fails now, not after hours.
        channels = [] if file.is_legacy else file.metadata.channels or []
        description = file.text_info.get("description", "")
    if "TimeLoop" in loops:
        found.time_step = seconds(loops["TimeLoop"].periodMs, "ms")
    if channels:
        volume, microscope = channels[0].volume, channels[0].microscope
        calibration = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        found.steps = {letter: positive(step) for letter, step, known in calibration if known}
        found.channel_names = per_channel(each.channel.name for each in channels)
        found.optics = Optics(
            na=positive(microscope.objectiveNumericalAperture),
            immersion_index=positive(microscope.immersionRefractiveIndex),
            emission=per_channel(positive(each.channel.emissionLambdaNm) for each in channels),
            excitation=per_channel(
                _lone_laser(description, index) or positive(each.channel.excitationLambdaNm)
                for index, each in enumerate(channels)
            ),
        )
    return found


def _recorded_frames(path: Path, file: Any) -> list[int]:
    """The frames in the file's map of chunks. For any other, the library gives zeros."""
    chunks = {
        int(name[len(_ND2_FRAME) : -1]): offset + size
        for name, (offset, size) in file._rdr.chunkmap.items()
        if name.startswith(_ND2_FRAME)
    }
    require_length(path, max(chunks.values(), default=0))
    return list(chunks)


def _lone_laser(description: str, channel: int) -> float | None:
    """The one line that was on. Of a multi-band filter, the library gives the first band."""
    planes = re.split(r"Plane #\d+:", description)
    text = "".join((planes[1:] or planes)[channel : channel + 1])
    lines = set(re.findall(r"ExW: *([\d.]+);[^;\n]*; *On\b", text))
    return positive(lines.pop()) if len(lines) == 1 else None


class _Nd2Array(LazyArray):
    """One stage position. A frame holds every channel; the axes before those count frames."""

    def __init__(self, path: Path, file: Any, position: int) -> None:
        sizes = {letter: length for letter, length in file.sizes.items() if letter != "P"}
        super().__init__(path, list(sizes.values()), file.dtype)
        loops = {letter: length for letter, length in file.sizes.items() if letter not in "CYXS"}
        frames = np.arange(math.prod(loops.values())).reshape(tuple(loops.values()))
        self.frames = frames[tuple(position if a == "P" else slice(None) for a in loops)]

    def read_box(self, box: Box) -> NDArray[Any]:
        split = self.frames.ndim
        with import_extra("nd2", "formats").ND2File(self.path) as file:

            def read(place: tuple[int, ...], part: Box) -> Any:
                return file.read_frame(self.frames[place]).reshape(self.shape[split:])[part]

            return gather(box, split, self.dtype, read)


def open_lif(path: Path, series: Series) -> Found:
    with import_extra("liffile", "formats").LifFile(path) as file:
        images = [image for image in file.images if not image.is_flim]
        names = dict(enumerate(image.name for image in images))
        number = choose_series(names, series)
        image = images[number]
        require_length(path, image.memory_block.offset + image.memory_block.size)
        data = _LifArray(path, image, list(file.images).index(image))
        found = Found(data, "".join(image.dims), number, names)
        coordinates = image.coords
        hardware = image.attrs.get("HardwareSetting", {})
    steps = {
        a: abs(each[1] - each[0])
        for a, each in coordinates.items()
        if a in "TZYX" and len(each) > 1
    }
    found.steps = {letter: micrometres(step, "m") for letter, step in steps.items()}
    found.time_step = seconds(steps.get("T"), "s")
    settings: Any = {}
    if isinstance(hardware, dict):
        camera = hardware.get("ATLCameraSettingDefinition", {})
        settings = hardware.get("ATLConfocalSettingDefinition", camera)
    emission, excitation = (
        tuple(positive(value, 1e9) for value in coordinates.get(letter, ())) for letter in "λΛ"
    )
    channel_count = image.sizes.get("C", len(emission) or len(excitation) or 1)
    found.optics = Optics(
        na=positive(settings.get("NumericalAperture")),
        immersion_index=positive(settings.get("RefractionIndex")),
        emission=emission,
        excitation=excitation,
        pinhole=per_channel([positive(settings.get("PinholeAiry"))] * channel_count),
    )
    return found


class _LifArray(LazyArray):
    def __init__(self, path: Path, image: Any, index: int) -> None:
        super().__init__(path, image.shape, image.dtype)
        self._index = index

    def read_box(self, box: Box) -> NDArray[Any]:
        with import_extra("liffile", "formats").LifFile(self.path) as file:
            return np.array(file.images[self._index].asarray(out="memmap")[box])


def open_deltavision(path: Path, series: Series) -> Found:
    choose_series({0: ""}, series)
    with import_extra("mrc", "formats").DVFile(path) as file:
        header, dtype = file.hdr, file.dtype
        sizes = {a: length for a, length in file.sizes.items() if length > 1 or a in "YX"}
        aperture = re.search(r"\d[Xx]/(\d\.\d+)", file.lens)
    data = RawArray(path, list(sizes.values()), dtype, _MRC_HEADER_BYTES + header.ext_hdr_len)
    # The shortest decimal that gives the stored float32 is the number that was typed.
    steps = {a: positive(str(np.float32(getattr(header, f"d{a.lower()}")))) for a in "ZYX"}
    waves = (getattr(header, f"wave{n + 1}", None) for n in range(header.nc))
    optics = Optics(na=aperture and float(aperture[1]), emission=per_channel(map(positive, waves)))
    return Found(data, "".join(sizes), steps=steps, optics=optics)


def open_mrc(path: Path, series: Series) -> Found:
    if import_extra("mrc", "formats").DVFile.is_supported_file(path):
        return open_deltavision(path, series)
    choose_series({0: ""}, series)
    mrcfile = import_extra("mrcfile", "formats")
    with mrcfile.open(path, header_only=True) as file:
        header, voxel = file.header, file.voxel_size
    shape = mrcfile.utils.data_shape_from_header(header)
    dtype = (
        np.uint8 if _has_unsigned_bytes(header) else mrcfile.utils.data_dtype_from_header(header)
    )
    data = RawArray(path, shape, dtype, _MRC_HEADER_BYTES + int(header.nsymbt))
    # Space group 0 marks separate images, not the planes of a volume.
    letters = "TYX" if len(shape) == 3 and header.ispg == 0 else "TZYX"[-len(shape) :]
    stored = [int(header.maps), int(header.mapr), int(header.mapc)]
    order = stored if sorted(stored) == [1, 2, 3] else [3, 2, 1]
    sizes = [voxel["xyz"[number - 1]] for number in order]
    steps = {a: micrometres(str(size), "angstrom") for a, size in zip("ZYX", sizes, strict=True)}
    found = Found(data, letters, steps=steps)
    if letters == "TYX":
        found.notes = ("the header marks a stack of separate images; --axes ZYX makes it a volume",)
    return found


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed, but IMOD's flags or the stated maximum may say not."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, count=2, offset=152)
    return bool(header.mode == 0 and (not flags & 1 if stamp == _IMOD_STAMP else header.dmax > 127))
