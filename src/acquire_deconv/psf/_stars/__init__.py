"""The steps of `psf.measure`. What is said of stars holds for beads."""
