"""The memory of a solve with a given weight, and how it grows with the image."""

from concurrent.futures import ProcessPoolExecutor
from math import prod
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.speed.cases import PSFS, Shape, name_of, scene
from benchmarks.speed.footprint import footprint
from benchmarks.speed.timing import heading, row

WEIGHT = 0.02


def memory(stack: Shape, small: Shape, large: Shape) -> None:
    heading(
        "Memory and growth of a TV solve",
        *("Image", "Seconds", "Iterations", "Peak of the process (bytes a pixel)"),
        "Of which the solve and its input",
    )
    costs = {}
    for shape in (stack, small, large):
        blur = PSFS[len(shape)]
        with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            np.save(path := Path(folder, "counts.npy"), scene.__wrapped__(shape)[0])
            seconds, iterations, peak, idle = fresh.submit(footprint, path, blur, WEIGHT).result()
        row(name_of(shape), seconds, iterations, peak / prod(shape), (peak - idle) / prod(shape))
        costs[shape] = np.array([prod(shape), seconds, peak - idle])
    growth = costs[large] / costs[small]
    print("\n{:.1f} times the pixels: {:.1f} times the time, {:.1f} the memory.".format(*growth))
