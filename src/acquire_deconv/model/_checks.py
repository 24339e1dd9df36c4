"""Checks of single arguments, each of which names the argument in its error."""

from collections.abc import Collection, Sequence
from math import isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array, Map, Shape


def real_array(name: str, value: Any) -> Array:
    """``value`` as an array of real numbers, not copied if it is one."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    return array


def number(name: str, value: Any, *, above_zero: bool = False, signed: bool = False) -> float:
    """``value`` as a finite float that, unless ``signed``, is not negative."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not _is_finite(value):
        shown = "an array" if isinstance(value, np.ndarray) else repr(value)
        raise InputError(f"{name} must be a finite number, not {shown}")
    if above_zero and value <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    if value < 0 and not signed:
        raise InputError(f"{name} must not be negative, but it is {value}")
    return float(value)


def _is_finite(value: Real) -> bool:
    try:
        return isfinite(value)
    except OverflowError:  # an int beyond any float
        return False


def lengths(name: str, value: Any) -> Shape:
    """``value`` as the shape of an array that is not empty."""
    if not np.iterable(value):
        raise InputError(f"{name} must be a tuple of lengths, not {value!r}")
    return tuple(whole_number(f"each length in {name}", length, least=1) for length in value)


def whole_number(name: str, value: Any, *, least: int) -> int:
    """``value`` as an int of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """``value``, if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def precision(value: DTypeLike) -> np.dtype[Any]:
    """``value`` as one of the two types that the kernels compute in."""
    try:
        dtype = np.dtype(value)
    except TypeError as error:
        raise InputError(f"dtype must be float32 or float64, not {value!r}") from error
    if dtype not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64, not {dtype}")
    return dtype


def broadcast(name: str, value: Any, shape: Shape) -> Array:
    """A view of ``value`` with the given shape."""
    array = real_array(name, value)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, which does not fit {shape}") from None


def nonnegative_map(name: str, value: Any, shape: Shape) -> Map:
    """A number, or an array of the given shape, that is finite and not negative."""
    if np.ndim(value) == 0:
        return number(name, value)
    array = broadcast(name, value, shape)
    if not (array.min() >= 0 and np.isfinite(array.max())):
        raise InputError(f"{name} must be finite and not negative")
    return array


def voxel_size(spacing: Sequence[float] | float | None, ndim: int) -> tuple[float, ...]:
    """One positive length an axis."""
    sizes = real_array("spacing", 1.0 if spacing is None else spacing)
    if sizes.ndim != 0 and sizes.shape != (ndim,):
        raise InputError(f"spacing needs {ndim} values, one an axis, not {sizes.size}")
    return tuple(number("spacing", v, above_zero=True) for v in np.broadcast_to(sizes, ndim))
