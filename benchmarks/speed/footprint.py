"""Time and memory in a new process, which has imported nothing but the product."""

import os
import subprocess
import sys
import threading
from pathlib import Path
from time import perf_counter

import numpy as np
import psutil

from acquire_deconv import restore

# A child's peak starts at its parent's size, so a small process stands between.
_MEASURER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
unit = 1 if sys.platform == "darwin" else 1024
print(time.perf_counter() - started, unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_command(
    words: list[str], folder: str | None = None, variables: dict[str, str] | None = None
) -> tuple[float, int]:
    """The seconds and the peak resident bytes of the command."""
    line = [sys.executable, "-c", _MEASURER, sys.executable, "-m", "acquire_deconv", *words]
    env = os.environ | (variables or {})
    seconds, peak = subprocess.check_output(line, cwd=folder, env=env).split()
    return float(seconds), int(peak)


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
