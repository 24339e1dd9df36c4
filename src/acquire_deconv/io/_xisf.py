"""Monolithic XISF 1.0, which PixInsight, Siril and N.I.N.A. write: an XML header, then blocks."""

import base64
import hashlib
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from acquire_deconv._errors import InputError
from acquire_deconv.io._conventions import Series, choose_series, unnamed_axes
from acquire_deconv.io._fits import apply_pixel_size
from acquire_deconv.io._fits_write import is_stale
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import byte_count, require_length, require_memory
from acquire_deconv.io._lazy import RawArray, native
from acquire_deconv.io._shuffle import unshuffled

SIGNATURE = b"XISF0100"

_HEADER_START = 16  # after the signature, the header's length and four reserved bytes
_SAMPLE_FORMATS = {
    **{f"UInt{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{f"Float{8 * size}": f"f{size}" for size in (4, 8)},
}
_COLOURS = {"Gray": 1, "RGB": 3}
_CHECKSUMS = ("sha1", "sha256", "sha512", "sha3_256", "sha3_512")


def open_xisf(path: Path, series: Series) -> Found:
    with path.open("rb") as file:
        start = file.read(_HEADER_START)
        if not start.startswith(SIGNATURE):
            raise InputError("it is not a monolithic XISF 1.0 file")
        length = int.from_bytes(start[8:12], "little")
        require_length(path, _HEADER_START + length)
        images = ElementTree.fromstring(file.read(length).rstrip(b"\0")).findall("{*}Image")
    names = dict(enumerate(image.get("id", "") for image in images))
    number = choose_series(names, series)
    image = images[number]
    *lengths, channels = map(int, image.attrib["geometry"].split(":"))
    form, space = image.get("sampleFormat", ""), image.get("colorSpace", "Gray")
    if form not in _SAMPLE_FORMATS or space not in _COLOURS:
        raise InputError(
            f"it holds {form} values in the colour space {space}, which is not supported"
        )
    if min(channels, *lengths) < 1:
        raise InputError(f"it holds no image, only the geometry {image.get('geometry')}")
    shape, letters = lengths[::-1], unnamed_axes(len(lengths))
    if channels > 1 and image.get("pixelStorage", "Planar").lower() == "planar":
        shape, letters = [channels, *shape], "C" + letters
    elif channels > 1:
        shape, letters = [*shape, channels], letters + "S"
    dtype = np.dtype((">" if image.get("byteOrder") == "big" else "<") + _SAMPLE_FORMATS[form])
    found = Found(_pixels(path, image, tuple(shape), dtype), letters, number, names)
    if channels == _COLOURS[space] == 3:
        found.channel_names = ("R", "G", "B")
    elif channels > _COLOURS[space]:
        found.notes = (f"the channels after the first {_COLOURS[space]} are transparency",)
    if header := _fits_header(image):
        found.header = header
        apply_pixel_size(found)
    return found


def _pixels(path: Path, image: Element, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    size = byte_count(shape, dtype)
    kind, *place = image.attrib["location"].split(":")
    block = image.attrib
    if kind == "attachment":
        offset, length = map(int, place)
        require_length(path, offset + length)
        if "compression" not in block and length == size:
            if "checksum" in block:
                _verify_attached(path, offset, length, block["checksum"])
            return RawArray(path, shape, dtype, offset)
        require_memory((length,), np.uint8)
        with path.open("rb") as file:
            file.seek(offset)
            stored = file.read(length)
    elif kind == "embedded" and (data := image.find("{*}Data")) is not None:
        block = {**block, **data.attrib}
        decode = bytes.fromhex if block.get("encoding") == "hex" else base64.b64decode
        stored = decode(data.text or "")
    else:
        raise InputError("its pixels are not in the file itself, and only monolithic XISF is read")
    if "checksum" in block:
        _verify([stored], block["checksum"])
    stated = int(block["compression"].split(":")[1]) if "compression" in block else len(stored)
    if stated != size:
        raise InputError(f"its header describes shape {shape}, but a block of {stated} bytes")
    require_memory((3, *shape), dtype)  # unpacked, joined and unshuffled
    values: NDArray[Any] = np.frombuffer(_unpacked(stored, block, size), dtype).reshape(shape)
    return native(values.copy())


def _unpacked(stored: bytes, block: Mapping[str, str], size: int) -> bytes:
    """Sub-blocks are compressed one by one, but the shuffle spans them all."""
    if "compression" not in block:
        return stored
    codec, _, *item_size = block["compression"].split(":")
    pairs = block.get("subblocks", f"{len(stored)},{size}").split(":")
    lengths = [tuple(map(int, pair.split(","))) for pair in pairs]
    if sum(unpacked for _, unpacked in lengths) != size or min(map(min, lengths)) < 0:
        raise InputError("the file is damaged: its sub-blocks do not add up to the image")
    parts, start = [], 0
    for packed, unpacked in lengths:
        parts.append(_decompressed(stored[start : start + packed], codec, unpacked))
        start += packed
    whole = b"".join(parts)
    return unshuffled(whole, int(item_size[0])) if codec.endswith("+sh") else whole


def _decompressed(packed: bytes, codec: str, size: int) -> bytes:
    import imagecodecs

    decoders: dict[str, Any] = {
        "zlib": imagecodecs.zlib_decode,
        "lz4": imagecodecs.lz4_decode,
        "lz4hc": imagecodecs.lz4_decode,
        "zstd": imagecodecs.zstd_decode,
    }
    if (decode := decoders.get(codec.removesuffix("+sh"))) is None:
        raise InputError(f"its compression, {codec}, is not supported")
    with suppress(RuntimeError):
        if len(unpacked := bytes(decode(packed, out=size))) == size:
            return unpacked
    # What would not shrink is stored as it is.
    if len(packed) == size:
        return packed
    raise InputError("the file is damaged: its pixels cannot be decompressed")


def _verify_attached(
    path: Path, offset: int, length: int, checksum: str, step: int = 2**24
) -> None:
    with path.open("rb") as file:
        file.seek(offset)
        _verify((file.read(min(step, length - at)) for at in range(0, length, step)), checksum)


def _verify(pieces: Iterable[bytes], checksum: str) -> None:
    name, _, expected = checksum.lower().partition(":")
    name = name.replace("sha-", "sha").replace("-", "_")
    if name not in _CHECKSUMS:
        raise InputError(f"its kind of checksum, {name}, is not supported")
    digest = hashlib.new(name)
    for piece in pieces:
        digest.update(piece)
    if digest.hexdigest() != expected:
        raise InputError("the file is damaged: its pixels do not match their checksum")


def _fits_header(image: Element) -> Any:
    """The FITS keywords that the image carries, and its colour filters as FITS names them."""
    keywords, filters = image.findall("{*}FITSKeyword"), image.find("{*}ColorFilterArray")
    if not keywords and filters is None:
        return None
    from astropy.io import fits

    header = fits.Header()
    with warnings.catch_warnings(action="ignore"):
        for keyword in keywords:
            name, value, comment = (
                re.sub(r"[^ -~]", "?", keyword.get(key, "").strip())
                for key in ("name", "value", "comment")
            )
            if name in ("COMMENT", "HISTORY"):
                header[name] = comment or value
            elif name and name != "END" and not is_stale(name):
                # The value is written as in a card, where only text has quotes.
                text = value[1:-1].replace("''", "'").rstrip()
                header[name] = text if value.startswith("'") else _number(value), comment
    header.setdefault("ROWORDER", "TOP-DOWN")
    if filters is not None:
        header["BAYERPAT"] = filters.get("pattern", "")
    return header


def _number(value: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            if math.isfinite(number := kind(value.replace("D", "E"))):
                return number
    return {"T": True, "F": False}.get(value, value)
