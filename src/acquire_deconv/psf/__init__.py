"""Point-spread functions: models, measurement from beads or stars, and resampling.

Every PSF made here is a float64 array with sum 1, centred at index ``shape // 2``.
Lengths are in micrometres or pixels, as each function says, and wavelengths in nanometres.
"""

from acquire_deconv._field.field import Field
from acquire_deconv.psf._fit import FittedPsf, fit
from acquire_deconv.psf._measure import Measurement, measure
from acquire_deconv.psf._microscope import confocal, widefield
from acquire_deconv.psf._optics import Microscope
from acquire_deconv.psf._resample import resample
from acquire_deconv.psf._shapes import airy, disk, gaussian, moffat, motion
from acquire_deconv.psf._width import fwhm

__all__ = [
    "Field",
    "FittedPsf",
    "Measurement",
    "Microscope",
    "airy",
    "confocal",
    "disk",
    "fit",
    "fwhm",
    "gaussian",
    "measure",
    "moffat",
    "motion",
    "resample",
    "widefield",
]
