"""Run a kernel on several cores.

Kernels release the GIL and take a range of work, ``kernel(start, stop, ...)``. Plain threads
share the ranges out. Unlike Numba's own threading layers this is safe to call from several
threads and after a fork. The ranges depend on the size of the work alone and their sums are
added in order, so the number of threads never changes a result.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from math import prod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._types import Array, Shape

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_PIXELS_PER_RANGE = 1 << 18  # less work than this does not pay for waking a thread
_PIXELS_PER_IMAGE = 15_000  # on smaller images, threads mostly wait for each other's GIL
_MOST_RANGES = 32
_CACHE_LINE = 64

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_recording: ContextVar[list[Callable[[], Any]] | None] = ContextVar("recording", default=None)
_per_thread = threading.local()


def available_cores() -> int:
    """The number of cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Limit the threads of the kernels called inside; ``None`` leaves the limit as it is."""
    token = _thread_limit.set(count or _thread_limit.get())
    try:
        yield
    finally:
        _thread_limit.reset(token)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(4 * available_cores(), "acquire-deconv")


def share_out(task: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """``[task(item) for item in items]`` on the allowed threads, the caller's among them."""
    allowed = _thread_limit.get() or available_cores()
    threads = min(allowed, len(items))
    if threads <= 1:
        return [task(item) for item in items]
    outcomes: dict[int, Outcome] = {}
    waiting = list(reversed(range(len(items))))

    def work() -> None:
        with using_threads(allowed // threads):
            try:
                while (index := _next(waiting)) is not None:
                    outcomes[index] = task(items[index])
            finally:
                waiting.clear()  # after an error or Ctrl-C the others start nothing new

    assistants = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        for assistant in assistants:
            if not assistant.cancel():
                assistant.result()
    return [outcomes[index] for index in range(len(items))]


def share_images(
    task: Callable[[Item], Outcome], items: Sequence[Item], pixels: int
) -> list[Outcome]:
    """`share_out`, for tasks that each run many kernels on an image of so many pixels."""
    return share_out(task, items) if pixels >= _PIXELS_PER_IMAGE else list(map(task, items))


def _next(waiting: list[int]) -> int | None:
    try:
        return waiting.pop()
    except IndexError:
        return None


def over_ranges(task: Callable[[int, int], Any], count: int, pixels: int) -> Any:
    """Split ``count`` units of work, ``pixels`` in all, and add up what ``task`` returns."""
    pieces = min(pixels // _PIXELS_PER_RANGE, _MOST_RANGES, count)
    return _launch(task, 0, count) if pieces <= 1 else _launch(_in_pieces, task, count, pieces)


def repeat(step: Callable[[], None], times: int) -> None:
    """Call ``step`` once, and then only the kernels that it ran, with the same arguments.

    On a small image, checking and arranging those takes longer than the kernels do. ``step`` must
    change arrays by `over_ranges` and `over_pixels` alone, and must not use what they return.
    """
    launches: list[Callable[[], Any]] = []
    token = _recording.set(launches)
    try:
        step()
    finally:
        _recording.reset(token)
    for launch in launches * (times - 1):
        launch()


def _launch(function: Callable[..., Any], *arguments: Any) -> Any:
    if (launches := _recording.get()) is not None:
        launches.append(partial(function, *arguments))
    return function(*arguments)


def _in_pieces(task: Callable[[int, int], Any], count: int, pieces: int) -> Any:
    pieces -= pieces % 2 if pieces < count else 0
    parts = share_out(lambda k: task(k * count // pieces, (k + 1) * count // pieces), range(pieces))
    return None if parts[0] is None else np.sum(parts, axis=0).tolist()


def over_pixels(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Run a pixelwise kernel on contiguous arrays of one size, and return its summed result.

    The kernel sees flat pieces of the arrays. Floats arrive in the first array's precision.
    """
    first = arguments[0]
    real = first.dtype.type
    flat = [
        value.reshape(-1) if isinstance(value, np.ndarray)
        else real(value) if isinstance(value, float)
        else value
        for value in arguments
    ]  # fmt: skip
    if first.size < 2 * _PIXELS_PER_RANGE:
        return _launch(kernel, *flat)

    def piece(start: int, stop: int) -> Any:
        return kernel(*[v[start:stop] if isinstance(v, np.ndarray) else v for v in flat])

    return over_ranges(piece, first.size, first.size)


def aligned_zeros(shape: Shape, dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def scratch(size: int, dtype: np.dtype[Any]) -> Array:
    """This thread's reusable working memory, of at least ``size`` elements."""
    buffers: dict[str, Array] = _per_thread.__dict__
    held = buffers.get(dtype.char)
    if held is None or held.size < size:
        held = buffers[dtype.char] = aligned_zeros((size,), dtype)
    return held
