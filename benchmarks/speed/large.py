"""Large images: the default call against scikit-image, threads, memory and growth."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from math import prod
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from skimage.restoration import richardson_lucy

from acquire_deconv import restore
from acquire_deconv.simulate import relative_error
from benchmarks.speed.cases import lopsided_psf, observed
from benchmarks.speed.footprint import footprint
from benchmarks.speed.timing import best, heading, row, timed

Shape = tuple[int, ...]
PSFS = {2: lopsided_psf((25, 25)), 3: lopsided_psf((15, 25, 25))}
WEIGHT = 0.02


@cache
def scene(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    return observed(shape, PSFS[len(shape)], photons=100, floor=0.1)


def against_scikit_image(shapes: Sequence[Shape]) -> None:
    heading(
        "The default call against scikit-image's 50 iterations",
        *("Image", "scikit-image (s)", "Ours (s)", "Ours / theirs", "Their error"),
        *("Their error away from the edges", "Our error", "Our error away from the edges"),
    )
    for shape in shapes:
        _scikit_image_row(shape)


def threads(shapes: Sequence[Shape]) -> None:
    heading("Threads", "Image", "Call", "One (s)", "Two (s)", "One / two")
    for shape in shapes:
        for call, weight, pairs in (("TV", WEIGHT, 3), ("automatic", "auto", 1)):
            # One and two take turns, because a shared machine's speed drifts.
            seconds = [[_restored(shape, weight, n)[0] for n in (1, 2)] for _ in range(pairs)]
            one, two = np.median(seconds, axis=0)
            row(_name(shape), call, one, two, one / two)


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
        row(_name(shape), seconds, iterations, peak / prod(shape), (peak - idle) / prod(shape))
        costs[shape] = np.array([prod(shape), seconds, peak - idle])
    growth = costs[large] / costs[small]
    print("\n{:.1f} times the pixels: {:.1f} times the time, {:.1f} the memory.".format(*growth))


def _name(shape: Shape) -> str:
    return " × ".join(map(str, shape))


def _restored(shape: Shape, weight: float | str, threads: int) -> tuple[float, np.ndarray]:
    counts, blur = scene(shape)[0], PSFS[len(shape)]
    restore(counts[(slice(96 // counts.ndim),) * counts.ndim], blur, weight=weight)  # compiles
    return best(lambda: timed(lambda: restore(counts, blur, weight=weight, threads=threads).image))


def _scikit_image_row(shape: Shape) -> None:
    (counts, truth), blur = scene(shape), PSFS[len(shape)].astype(np.float32)
    theirs = best(lambda: timed(lambda: richardson_lucy(counts, blur, 50, clip=False)))
    ours = _restored(shape, "auto", 2)
    inside = tuple(
        slice(min(k, n // 3), -min(k, n // 3)) for k, n in zip(blur.shape, shape, strict=True)
    )
    errors = [
        relative_error(x[part], truth[part]) for _, x in (theirs, ours) for part in (..., inside)
    ]
    row(_name(shape), theirs[0], ours[0], ours[0] / theirs[0], *errors)
