"""MATLAB's ``.mat`` files, whose variables are the series."""

import math
from pathlib import Path

import numpy as np

from acquire_deconv.io._conventions import UNNAMED, Series, choose_series
from acquire_deconv.io._found import Found
from acquire_deconv.io._guards import import_extra, require_memory
from acquire_deconv.io._lazy import native

_NUMERIC_CLASSES = {
    "double": "float64",
    "single": "float32",
    "logical": "uint8",
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
}
_HDF5_VERSION = 2


def open_matlab(path: Path, series: Series) -> Found:
    from scipy.io import loadmat, matlab, whosmat

    if matlab.matfile_version(path)[0] == _HDF5_VERSION:
        return _open_hdf5(path, series)
    variables = {
        name: (shape, _NUMERIC_CLASSES[kind])
        for name, shape, kind in whosmat(path)
        if kind in _NUMERIC_CLASSES and math.prod(shape) > 1
    }
    names = dict(enumerate(variables))
    number = choose_series(names, series)
    require_memory(*variables[names[number]])
    data = native(loadmat(path, variable_names=[names[number]])[names[number]])
    return Found(data, _letters(data.ndim), number, names)


def _open_hdf5(path: Path, series: Series) -> Found:
    h5py = import_extra("h5py", "formats")
    with h5py.File(path, "r") as file:
        images = [
            name
            for name, item in file.items()
            if isinstance(item, h5py.Dataset)
            and np.bytes_(item.attrs.get("MATLAB_class", b"")).decode() in _NUMERIC_CLASSES
            and "MATLAB_empty" not in item.attrs
            and item.size > 1
        ]
        names = dict(enumerate(images))
        number = choose_series(names, series)
        variable = file[names[number]]
        require_memory(variable.shape, variable.dtype)
        # HDF5 lists MATLAB's dimensions backwards.
        data = native(variable[...]).T
    return Found(data, _letters(data.ndim), number, names)


def _letters(ndim: int) -> str:
    """MATLAB puts rows and columns first, and planes after them."""
    return "YX" + UNNAMED * (ndim - 2)
