"""Restore blurred, photon-limited images."""

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._version import __version__

__all__ = ["InputError", "RestorationWarning", "__version__"]
