"""How kernels are compiled: without the GIL, cached on disk, and announced when it is slow."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would also let the compiler assume that NaN and infinity never occur.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls."""
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba tried the package's folder, then the user's cache folder.
        _announce("no cache folder is writable, so every run compiles; set NUMBA_CACHE_DIR")
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a helper that only kernels call."""
    compiler = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Function, compiler(function))


def subroutine(function: Function) -> Function:
    """Compile a helper that only kernels call and that is too long to inline."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def at(values: Any, index: int) -> Any:
    """Inside a kernel, ``values[index]``, or ``values`` itself if it is a number."""
    raise TypeError("at() exists only in compiled code")


def _compile_at(values: Any, index: Any) -> Any:
    def element(values: Any, index: Any) -> Any:
        return values[index]

    def constant(values: Any, index: Any) -> Any:
        return values

    return element if isinstance(values, numba.types.Array) else constant


overload(at, jit_options={"forceinline": True})(_compile_at)


@cache
def _announce(message: str) -> None:
    logging.getLogger("acquire_deconv").warning("acquire-deconv: %s", message)


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            _announce("compiling for this machine; this takes some seconds and is done once")

    def on_end(self, ended: Any) -> None:
        """Nothing to say."""


event.register("numba:compile", _CompileListener())
