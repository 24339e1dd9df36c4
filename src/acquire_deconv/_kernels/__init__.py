"""Compiled loops. Nothing outside this package knows about Numba."""
