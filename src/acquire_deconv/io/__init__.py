"""Read and write image files with their axes and calibration."""

from acquire_deconv.io._image import Image, Optics
from acquire_deconv.io._read import read
from acquire_deconv.io._write import write

__all__ = ["Image", "Optics", "read", "write"]
