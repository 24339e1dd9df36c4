"""Time and memory of one solve, for a new process that has imported nothing but the product."""

import threading
from pathlib import Path
from time import perf_counter

import numpy as np
import psutil

from acquire_deconv import restore


def footprint(path: Path, blur: np.ndarray, weight: float) -> tuple[float, int, int, int]:
    """Seconds, iterations, and the resident bytes at the peak and before the image was read."""
    restore(np.ones((32,) * blur.ndim, np.float32), blur, weight=weight)  # loads the kernels
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    counts, started = np.load(path), perf_counter()
    iterations = restore(counts, blur, weight=weight, threads=2).iterations
    done.set()
    return perf_counter() - started, iterations, max(sizes), sizes[0]
