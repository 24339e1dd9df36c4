"""Settings files for images with channels, and the settings inside an earlier output.

One channel's settings are saved as `Settings` saves them. Several channels' are a JSON object with
``format``, ``format_version`` and ``channels``, a list of those.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv.io._atomic import atomic
from acquire_deconv.io._write import output_suffix

_FORMAT = "acquire-deconv channel settings"
_FORMAT_VERSION = 1


def as_json_value(settings: Settings) -> Any:
    return json.loads(settings.to_json())


def save_settings(path: Path, channels: Sequence[Settings], *, overwrite: bool) -> None:
    listed = [as_json_value(settings) for settings in channels]
    several = {"format": _FORMAT, "format_version": _FORMAT_VERSION, "channels": listed}
    text = json.dumps(listed[0] if len(listed) == 1 else several, indent=2)
    with atomic(path, overwrite=overwrite) as partial:
        partial.write_text(text + "\n", encoding="utf-8")


def load_settings(path: Path) -> tuple[str, ...]:
    """Each channel's settings as checked JSON, from a settings file or from a restored image.

    The text is kept as it was saved, because it identifies a run that a later release resumes.
    """
    listed = _from_image(path) if output_suffix(path) or path.is_dir() else _from_json(path)
    texts = tuple(json.dumps(each, indent=2) for each in listed)
    try:
        for text in texts:
            Settings.from_json(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return texts


def _from_image(path: Path) -> list[Any]:
    record = io.read(path, lazy=True).record or {}
    try:
        return [channel["settings"] for channel in record["settings"]["channels"]]
    except (KeyError, TypeError):
        raise InputError(f"{path} does not record the settings of a restoration") from None


def _from_json(path: Path) -> list[Any]:
    try:
        # From bytes, json recognises the byte-order marks and UTF-16 that Windows editors write.
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not a JSON settings file ({error})") from None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        return [content]
    if (version := content.get("format_version")) != _FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this release reads up to "
            f"{_FORMAT_VERSION}; upgrade acquire-deconv"
        )
    if not isinstance(content.get("channels"), list) or not content["channels"]:
        raise InputError(f"{path} lists no channels")
    return list(content["channels"])
