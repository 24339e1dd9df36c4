"""A PSF that varies with position, and the files that hold one."""
