"""What a user waits for: the default call and the command, against scikit-image."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import chdir, redirect_stdout
from functools import partial
from io import StringIO
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from unittest.mock import patch

import numpy as np
import tifffile
from skimage.restoration import richardson_lucy

from acquire_deconv import psf, restore
from acquire_deconv._cli.main import main
from acquire_deconv._pipeline.progress import ProgressBar
from acquire_deconv.simulate import relative_error
from benchmarks.speed.cases import PSFS, Shape, name_of, observed, scene
from benchmarks.speed.footprint import run_command
from benchmarks.speed.timing import best, heading, row, timed

# Those of deconwolf's demonstration, demo/dapi_001.tif.
_LENS, _VOXEL = psf.Microscope(na=1.45, wavelength=461, immersion_index=1.512), (0.3, 0.13, 0.13)
_WIDEFIELD = "--psf widefield --na 1.45 --wavelength 461 --immersion 1.512 --spacing 0.3,0.13,0.13"
_PSF_OF_THE_YARDSTICK = 41, 79, 79


def arrays(shapes: Sequence[Shape]) -> None:
    heading(
        "The default call against scikit-image's 50 iterations",
        *("Image", "scikit-image (s)", "Ours (s)", "Ours / theirs", "One thread / two"),
        *("Their error", "Their error away from the edges", "Our error", "Ours there"),
    )
    for shape in shapes:
        (counts, truth), blur = scene(shape), PSFS[len(shape)]
        restore(counts[(slice(128 // counts.ndim),) * counts.ndim], blur)  # compiles
        theirs = _yardstick(counts, blur)
        one, (seconds, result) = (
            best(partial(timed, partial(restore, counts, blur, threads=n))) for n in (1, 2)
        )
        margins = np.minimum(blur.shape, np.floor_divide(shape, 3))
        parts = ..., tuple(slice(margin, -margin) for margin in margins)
        errors = [
            relative_error(x[at], truth[at]) for x in (theirs[1], result.image) for at in parts
        ]
        row(name_of(shape), theirs[0], seconds, seconds / theirs[0], one[0] / seconds, *errors)


def widefield(path: Path | None, small: Shape, large: Shape | None) -> None:
    """Whole commands. Without a file, the small stack is simulated as the large one is."""
    heading(
        "The command on widefield stacks",
        *("Stack", "Flags", "Seconds", "Over scikit-image's", "Over the first of this stack"),
        *("µs a voxel", "Peak (MB)"),
    )
    blur = psf.widefield(_LENS, _VOXEL, shape=_PSF_OF_THE_YARDSTICK)
    stack = tifffile.imread(path) if path else _widefield_stack(small, blur)
    yardstick = _yardstick(stack.astype(np.float32), blur)[0]
    with TemporaryDirectory() as folder:
        _restore_file(folder, stack[:12, :48, :48], _WIDEFIELD)  # compiles
        for flags in _rows(folder, stack, "--no-fit-psf", "", "--no-fit-psf --report page.html"):
            row(*flags[:3], flags[2] / yardstick, *flags[3:])
        if large:
            stack = _widefield_stack(large, blur)
            for flags in _rows(folder, stack, "--no-fit-psf", "--no-fit-psf --memory 2GB"):
                row(*flags[:3], "", *flags[3:])
    print(f"\nscikit-image took {yardstick:.3g} s on the first stack.")


def startup() -> None:
    heading("A whole command on 64 × 64", "Process", "Seconds", "Over the imports")
    imports = [sys.executable, "-c", "import numba, scipy.fft, tifffile"]
    with TemporaryDirectory() as folder:
        image, cache = scene((64, 64))[0], {"NUMBA_CACHE_DIR": folder}
        command = partial(_restore_file, folder, image, "--psf moffat:4", cache)
        first = command()[0]
        # They take turns, because a shared machine's speed drifts.
        pairs = [(timed(lambda: subprocess.check_call(imports))[0], command()[0]) for _ in range(7)]
    least, again = np.median(pairs, axis=0)
    row(f"`python -c '{imports[-1]}'`", least, 1.0)
    row("The first run, which compiles", first, first / least)
    row("A later run", again, again / least)


def time_left(shapes: Sequence[Shape], path: Path | None, small: Shape) -> None:
    heading(
        "The progress bar's time left over the true one, from a fifth of the run to four fifths",
        *("Image", "Seconds", "Least", "Median", "Most"),
    )
    blur = psf.widefield(_LENS, _VOXEL, shape=_PSF_OF_THE_YARDSTICK)
    stack = tifffile.imread(path) if path else _widefield_stack(small, blur)
    runs = {
        name_of(shape): partial(restore, scene(shape)[0], PSFS[len(shape)], progress=True)
        for shape in shapes
    }
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(StringIO()):
        _write(folder, stack)
        words = f"restore in.tif -o out.tif {_WIDEFIELD}".split()
        runs["The command on a widefield stack"] = partial(main, words)
        found = {name: _time_left_of(run) for name, run in runs.items()}
    for name, figures in found.items():
        row(name, *figures)


def _time_left_of(run: Callable[[], object]) -> tuple[float, ...]:
    shown = []

    def note(_bar: ProgressBar, _title: str, done: float, total: float, _note: str) -> None:
        shown.append((perf_counter(), done / total))

    with patch.object(ProgressBar, "_draw", note), patch("sys.stderr.isatty", lambda: True):
        run()
    whole, (times, shares) = perf_counter() - shown[0][0], np.transpose(shown)
    times -= times[0]
    moments = np.linspace(0.2, 0.8, 61) * whole
    last = times.searchsorted(moments) - 1
    last = last[shares[last] > 0]  # until then the bar names no time
    ratios = times[last] * (1 / shares[last] - 1) / (whole - times[last])
    return whole, *np.quantile(ratios, [0, 0.5, 1]).tolist()


def _yardstick(counts: np.ndarray, blur: np.ndarray) -> tuple[float, np.ndarray]:
    lucy = partial(richardson_lucy, counts, blur.astype(np.float32), 50, clip=False)
    return best(partial(timed, lucy))


def _widefield_stack(shape: Shape, blur: np.ndarray) -> np.ndarray:
    return (100 + observed(shape, blur, photons=1000, floor=0.1)[0]).astype(np.uint16)


def _rows(folder: str, stack: np.ndarray, *variants: str) -> list[tuple]:
    runs = [_restore_file(folder, stack, f"{_WIDEFIELD} {flags}") for flags in variants]
    name, micro = name_of(stack.shape), 1e6 / prod(stack.shape)
    return [
        (name, flags, seconds, seconds / runs[0][0], micro * seconds, round(peak / 1e6))
        for flags, (seconds, peak) in zip(variants, runs, strict=True)
    ]


def _write(folder: str, image: np.ndarray) -> None:
    axes = {"axes": "ZYX"[-image.ndim :]}
    tifffile.imwrite(Path(folder, "in.tif"), image, photometric="minisblack", metadata=axes)


def _restore_file(
    folder: str, image: np.ndarray, flags: str, variables: dict[str, str] | None = None
) -> tuple[float, int]:
    _write(folder, image)
    words = f"restore in.tif -o out.tif -q --overwrite --threads 2 {flags}".split()
    return run_command(words, folder, variables)
