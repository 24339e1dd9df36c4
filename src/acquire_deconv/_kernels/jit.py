"""How kernels are compiled: without the GIL, cached on disk, and announced when it is slow."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would also let the compiler assume that NaN and infinity never occur.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_CACHE_FAULTS = OSError, EOFError, UnpicklingError
_REMEDY = "so every run compiles; set NUMBA_CACHE_DIR"


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A full disk or a damaged file costs a compilation, and not the run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba would first import all that it needs to compile, which takes half a second.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except _CACHE_FAULTS:
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except _CACHE_FAULTS:
            # Numba writes its index first, which may now name the code of an older source.
            self._forget()
            _announce(f"cannot keep the kernels in {self.cache_path}, {_REMEDY}")

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled._cache = _OptionalCache(function)
    except RuntimeError:  # Numba tried the package's folder, then the user's cache folder.
        _announce(f"no cache folder is writable, {_REMEDY}")
    return cast(Function, compiled)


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
