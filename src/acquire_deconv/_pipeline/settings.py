"""The settings of a run, and their stored form."""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from acquire_deconv._detector.calibration import PIXEL_MAPS
from acquire_deconv._errors import InputError
from acquire_deconv._estimate.recipe import Recipe
from acquire_deconv._pipeline.fitted_optics import FittedOptics
from acquire_deconv._version import __version__
from acquire_deconv.model import _checks as check
from acquire_deconv.model._convolution import BOUNDARIES
from acquire_deconv.model._regularizers import REGULARIZERS
from acquire_deconv.solvers._loop import Limits
from acquire_deconv.solvers._table import METHODS

FORMAT, FORMAT_VERSION = "acquire-deconv settings", 2
_SWITCHES = "conserve_flux", "repair"
# Entries that version 1 lacked, with the values that do what its release did.
_AS_IN_VERSION_1: dict[str, Any] = {
    "repair_version": 1,
    "psf_rules": 1,
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that repeats a run, on the same or another image, without the search.

    Pass it as ``restore(image, psf, settings=settings)`` or ``restore(image, psf, **settings)``.
    Most attributes are the keywords of `restore`.

    Attributes
    ----------
    recipe
        The blend that the automatic choice found, if any. Its layout is not public.
    optics
        What the command or the plugin fitted of a microscope's model, if anything.
    psf_rules
        The edition of the rules by which the PSF was prepared, and made from ``--psf``.
    repair_version
        1 in settings from before there were repairs, which so give the same image as they did.
    arrays
        The keywords that were arrays. Arrays are not stored, so pass them again.
    channels
        After a run with ``channel_axis``, the settings of each channel.
    """

    weight: float | str = "auto"
    regularizer: str = "auto"
    smoothing: float | None = None
    method: str = "auto"
    boundary: str = "open"
    background: float | str = 0.0
    conserve_flux: bool = False
    resolution: float | tuple[float, ...] | None = None
    offset: float = 0.0
    gain: float | None = None
    read_noise: float = 0.0
    saturation: float | None = None
    repair: bool = True
    exposure: float = 1.0
    spacing: tuple[float, ...] | None = None
    psf_center: tuple[float, ...] | str | None = None
    channel_axis: int | None = None
    tol: float | None = None
    max_iter: int | None = None
    dtype: str | None = None
    seed: int = 0
    recipe: Recipe | None = None
    optics: FittedOptics | None = None
    # Settings that an earlier release saved stay equal to those made from the same keywords.
    repair_version: int = field(default=2, compare=False)
    psf_rules: int = field(default=2, compare=False)
    arrays: tuple[str, ...] = ()
    channels: tuple["Settings", ...] = ()

    def __post_init__(self) -> None:
        check.one_of("regularizer", self.regularizer, ("auto", *REGULARIZERS))
        check.one_of("method", self.method, METHODS)
        check.one_of("boundary", self.boundary, BOUNDARIES)
        Limits(self.tol, self.max_iter)
        for name in ("weight", "background"):
            if isinstance(value := getattr(self, name), str) and value != "auto":
                raise InputError(f'{name} must be a number or "auto", not {value!r}')
        for name in _SWITCHES:
            if (value := getattr(self, name)) not in (True, False):
                raise InputError(f"{name} must be True or False, not {value!r}")
        if self.repair_version not in (1, 2):
            raise InputError(f"repair_version must be 1 or 2, not {self.repair_version!r}")
        if self.psf_rules not in (1, 2):
            raise InputError(f"psf_rules must be 1 or 2, not {self.psf_rules!r}")
        for name in self.arrays:
            check.one_of("arrays", name, PIXEL_MAPS)
        for name, value in self._plain_values().items():
            object.__setattr__(self, name, value)

    @property
    def _is_automatic(self) -> bool:
        """Whether no part of the objective or the method is stated."""
        return self.smoothing is None and self.weight == self.regularizer == self.method == "auto"

    def _plain_values(self) -> dict[str, Any]:
        """The checked values, as types that JSON keeps and that compare equal after it."""
        plain: dict[str, Any] = {name: bool(getattr(self, name)) for name in _SWITCHES}
        optional = ("smoothing", "gain", "saturation", "tol")
        for name in ("weight", "background", "offset", "read_noise", "exposure", *optional):
            value = getattr(self, name)
            automatic = name in ("weight", "background") and isinstance(value, str)
            if not automatic and not (value is None and name in optional):
                positive, signed = name in ("gain", "exposure"), name in ("offset", "saturation")
                plain[name] = check.number(name, value, above_zero=positive, signed=signed)
        for name, least in (("max_iter", 1), ("seed", 0), ("channel_axis", -4)):
            if getattr(self, name) is not None or name == "seed":
                plain[name] = check.whole_number(name, getattr(self, name), least=least)
        if self.dtype is not None:
            plain["dtype"] = check.precision(self.dtype).name
        if isinstance(self.psf_center, str):
            check.one_of("psf_center", self.psf_center, ("peak", "centroid"))
        for name in ("spacing", "psf_center"):
            value = getattr(self, name)
            if value is not None and not (name == "psf_center" and isinstance(value, str)):
                values, positive = check.real_array(name, value).ravel(), name == "spacing"
                plain[name] = tuple(check.number(name, v, above_zero=positive) for v in values)
        if self.resolution is not None:
            widths = check.real_array("resolution", self.resolution).ravel()
            fwhm = tuple(check.number("resolution", width, above_zero=True) for width in widths)
            plain["resolution"] = fwhm[0] if len(fwhm) == 1 else fwhm
        return plain

    def keys(self) -> tuple[str]:
        """With ``__getitem__``, this lets ``**settings`` stand for ``settings=settings``."""
        return ("settings",)

    def __getitem__(self, key: str) -> Self:
        return {"settings": self}[key]

    def to_json(self) -> str:
        """The settings as versioned JSON."""
        header = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "software_version": __version__,
        }
        return json.dumps(header | {"settings": asdict(self)}, indent=2, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read what `to_json` wrote, in this or an earlier release."""
        try:
            record = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"the settings are not valid JSON: {error}") from error
        if not isinstance(record, dict) or record.get("format") != FORMAT:
            raise InputError("this is not a settings file of acquire-deconv")
        if (version := record.get("format_version")) not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"the settings have format version {version!r}, and this release "
                f"reads up to {FORMAT_VERSION}; upgrade acquire-deconv"
            )
        try:
            return cls._from_record(record["settings"], _AS_IN_VERSION_1 if version == 1 else {})
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(f"the settings are damaged: {error}") from error

    @classmethod
    def _from_record(cls, record: dict[str, Any], implied: dict[str, Any]) -> Self:
        if unknown := record.keys() - {each.name for each in fields(cls)}:
            raise InputError(f"the settings have unknown entries: {sorted(unknown)}")
        nested: dict[str, Any] = {
            "recipe": None
            if record.get("recipe") is None
            else Recipe.from_record(record["recipe"]),
            "optics": FittedOptics(**record["optics"]) if record.get("optics") else None,
            "arrays": tuple(record.get("arrays", ())),
            "channels": tuple(cls._from_record(c, implied) for c in record.get("channels", ())),
        }
        return cls(**implied | record | nested)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the JSON to a file, whole or not at all."""
        target = Path(path)
        partial = target.parent / f".{target.name}.{os.getpid()}.partial"
        try:
            partial.write_text(self.to_json() + "\n", encoding="utf-8")
            partial.replace(target)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise InputError(f"cannot write settings to {target}: {error.strerror}") from error

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote."""
        try:
            return cls.from_json(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"cannot read settings from {path}: {error.strerror}") from error
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
