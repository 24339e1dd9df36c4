"""Restore blurred, photon-limited images: ``restore(image, psf).image``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._version import __version__

if TYPE_CHECKING:
    from acquire_deconv._api import restore
    from acquire_deconv._pipeline.result import Result
    from acquire_deconv._pipeline.settings import Settings

__all__ = ["InputError", "RestorationWarning", "Result", "Settings", "__version__", "restore"]

# Imported on first use, so that the command's --help does not wait for NumPy and Numba.
_HOMES = {"restore": "_api", "Result": "_pipeline.result", "Settings": "_pipeline.settings"}
_SUBMODULES = ("io", "model", "psf", "report", "simulate", "solvers")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
