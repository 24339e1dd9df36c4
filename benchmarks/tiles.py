"""Measure what tiles cost: seams, peak memory, throughput and halo overhead.

python -m benchmarks.tiles seams
python -m benchmarks.tiles memory --folder SCRATCH      # writes 4 GB there, and removes it
python -m benchmarks.tiles throughput --folder SCRATCH
"""

import argparse
import sys
import tempfile
import warnings
from math import prod
from pathlib import Path

import numpy as np
import tifffile
from scipy.signal import fftconvolve

from acquire_deconv import RestorationWarning, io, psf, restore, simulate
from acquire_deconv._forward.psf_input import prepare_psf
from benchmarks.speed.footprint import run_command

WEIGHTS = {5: 0.1, 200: 0.01, 5000: 0.001}  # of TV, by the photons in a pixel
STACK = (48, 1024, 1024)
STACK_PSF = "gaussian:2,1.5,1.5"


def observed(shape, blur, photons, seed=0, tile=None):
    """Counts of a cell; in 3-D it lies in a wavy sheet. With `tile`, bright points on the seams."""
    random = np.random.default_rng(seed)
    cell = simulate.specimen(max(shape[-2:]), seed=seed)[: shape[-2], : shape[-1]]
    scene = cell
    if len(shape) == 3:
        z, y, x = np.ogrid[: shape[0], : shape[1], : shape[2]]
        sheet = shape[0] * (0.5 + 0.3 * np.sin(y / 23) * np.cos(x / 31))
        scene = cell * (0.05 + np.exp(-(((z - sheet) / 4) ** 2)))
    scene = (scene * photons / scene.mean()).astype(np.float32)
    for axis in range(len(shape)) if tile else ():
        for offset in (-4, -1, 0, 7):
            place = random.integers(0, shape)
            place[axis] = (tile[axis] + offset) % shape[axis]
            scene[tuple(place)] += 100 * photons
    margins = [(size // 2, (size - 1) // 2) for size in blur.shape]
    light = fftconvolve(np.pad(scene, margins, "edge"), blur.astype(np.float32), "valid")
    return random.poisson(np.maximum(light, 0)).astype(np.uint16)


def seam_cases():
    lens = psf.Microscope(na=1.2, wavelength=520, immersion_index=1.33)
    widefield = psf.widefield(lens, (0.3, 0.1, 0.1), shape=(15, 31, 31))
    flat = (320, 320), (160, 160)
    yield "2-D Gaussian", psf.gaussian((2, 2)), *flat
    yield "2-D Moffat", psf.moffat(4, 2.5), *flat
    yield "2-D disk", psf.disk(4), *flat
    yield "2-D motion", psf.motion(11, 45), *flat
    yield "3-D Gaussian", psf.gaussian((2, 1.5, 1.5)), (64, 96, 96), (32, 48, 48)
    yield "3-D widefield", widefield, (24, 160, 160), (24, 80, 80)


def differences(tiled, whole, tile):
    """Relative L2 in per cent: overall, and over the two pixels on each side of every cut."""
    seam = np.zeros(whole.shape, bool)
    for axis, length in enumerate(whole.shape):
        for cut in range(tile[axis], length, tile[axis]):
            seam[(slice(None),) * axis + (slice(cut - 2, cut + 2),)] = True
    norm = np.linalg.norm
    return [100 * norm((tiled - whole)[part]) / norm(whole[part]) for part in (..., seam)]


def seams(arguments):
    warnings.simplefilter("ignore", RestorationWarning)
    print(
        "| PSF | Photons | Halo | Default call | TV | TV, equal iterations |\n" + "|---" * 6 + "|"
    )
    for name, blur, shape, tile in seam_cases():
        if arguments.only not in name:
            continue
        for photons, weight in WEIGHTS.items():
            image = observed(shape, blur, photons, arguments.seed, tile)
            blend, tv = restore(image, blur), restore(image, blur, weight=weight)
            model = blend._plan.forward_model(prepare_psf(blur, blur.ndim, None), blend.image.dtype)
            halo = model.halo(blend._plan.estimator.tv_weights())
            cells = [name, str(photons), "×".join(map(str, halo))]
            for whole, stop in ((blend, {}), (tv, {}), (tv, {"tol": 0, "max_iter": tv.iterations})):
                tiled = restore(image, blur, settings=whole.settings, tile=tile, **stop)
                cells.append("{:.2f} / {:.2f}".format(*differences(tiled.image, whole.image, tile)))
            print(f"| {' | '.join(cells)} |", flush=True)


def write_stack(path, shape):
    """One observed block, repeated up to `shape`."""
    block = observed((48, 256, 256), psf.gaussian((2, 1.5, 1.5)), 30)
    repeats = (shape[1] // 256, shape[2] // 256)
    planes = (np.tile(block[z % 48], repeats) for z in range(shape[0]))
    tifffile.imwrite(
        path, planes, shape=shape, dtype=np.uint16, bigtiff=True, metadata={"axes": "ZYX"}
    )


def measured(source, output, flags):
    """The seconds and the peak resident bytes of the command, and the tiles that it recorded."""
    words = ["restore", str(source), "--psf", STACK_PSF, "-o", str(output), "-q", "--overwrite"]
    seconds, peak = run_command([*words, *flags.split()])
    return seconds, peak, io.read(output, lazy=True).record["settings"]["channels"][0]


def table(runs, folder):
    print("| Volume | Output | Flags | Tile | Halo | Read | Peak GB | Seconds | Mvoxel/s |")
    print("|---" * 9 + "|")
    for shape, suffix, flags in runs:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            write_stack(source := Path(scratch, "in.tif"), shape)
            seconds, peak, record = measured(source, Path(scratch, f"out{suffix}"), flags)
        tile, halo = record.get("tile", shape), record.get("halo", (0, 0, 0))
        axes = zip(shape, tile, halo, strict=True)
        read = prod(1 + 2 * extra * (-(-n // core) - 1) / n for n, core, extra in axes)
        shapes = ["×".join(map(str, each)) for each in (shape, tile, halo)]
        rate = prod(shape) / seconds / 1e6
        figures = f"{read:.2f} | {peak / 1e9:.2f} | {seconds:.0f} | {rate:.2f}"
        print(f"| {shapes[0]} | {suffix} | `{flags}` | {shapes[1]} | {shapes[2]} | {figures} |")
        sys.stdout.flush()


def memory(arguments):
    flags = f"--memory 1GB --weight 0.02 --max-iter {arguments.max_iter}"
    tenfold = (10 * STACK[0], *STACK[1:])
    runs = [(STACK, ".ome.zarr", flags), (tenfold, ".ome.zarr", flags)]
    table(runs, arguments.folder)


def throughput(arguments):
    runs = [
        (STACK, ".ome.tif", "--weight 0.02"),
        (STACK, ".ome.tif", "--weight 0.02 --memory 1GB"),
        ((48, 512, 512), ".ome.zarr", "--memory 1GB"),
    ]
    table(runs, arguments.folder)


def main():
    parts = {part.__name__: part for part in (seams, memory, throughput)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--folder", help="for the large files (default: the temporary folder)")
    parser.add_argument("--max-iter", type=int, default=1, help="in the memory runs")
    parser.add_argument("--seed", type=int, default=0, help="of the scenes with seams")
    parser.add_argument("--only", default="", help="the seams of the PSFs with this in their name")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
