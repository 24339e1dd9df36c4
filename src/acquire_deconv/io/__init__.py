"""Read and write image files with their axes and calibration."""

from acquire_deconv.io._image import Image, Optics

__all__ = ["Image", "Optics"]
