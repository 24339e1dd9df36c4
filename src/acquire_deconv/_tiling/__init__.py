"""Restore an image in overlapping tiles, in this process or on a Dask cluster."""
