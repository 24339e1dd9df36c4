"""PSFs measured from simulated stars and beads, and restorations with a PSF that varies."""
