"""Measure the fit of the optics, the size of the model's box, and the PSF that varies with depth.

    python -m benchmarks.widefield [--parts fit box ...] [--seed 1000]

Errors are relative L2 distances from the truth, after the best scale and offset.
"""

import argparse
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from acquire_deconv import RestorationWarning, psf, restore
from benchmarks.widefield import doubts
from benchmarks.widefield.optics import VOXEL, Objective
from benchmarks.widefield.specimens import fibres, nuclei
from benchmarks.widefield.stacks import Stack, deep_stacks, stack_of

LABEL = psf.Microscope(na=1.3, wavelength=520, immersion_index=1.515)
SHAPE, PHOTONS = (24, 72, 72), (20, 200, 2000)
# The microscope as it is, and the NA on its label.
FAULTS = {
    "right label": (Objective(), 1.3),
    "+0.7 rad": (Objective(spherical=0.7), 1.3),
    "-0.7 rad": (Objective(spherical=-0.7), 1.3),
    "NA 15% high": (Objective(na=1.13), 1.3),
    "NA 15% low": (Objective(), 1.1),
}


def run(counts, kernel, **keywords):
    return restore(counts, kernel, spacing=VOXEL, threads=1, **keywords)


def restored(counts, kernel, **keywords):
    return run(counts, kernel, **keywords).image


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def fit(seed, laser=None):
    """Each fault on both specimens; the photons and the specimen's thickness take turns."""
    row("Fault", "Specimen", "Photons", "NA", "rad", "True PSF", "Label / true", "Fit / true", "s")
    cases = product(FAULTS.items(), (fibres, nuclei))
    for turn, ((fault, (objective, na)), specimen) in enumerate(cases, seed):
        label, model = replace(LABEL, na=na), psf.widefield
        if laser:  # The pinhole is one Airy unit at the true NA.
            label, model = replace(label, excitation=laser, pinhole=na / objective.na), psf.confocal
            objective = replace(objective, excitation=laser / 1000)
        is_thick, photons = turn % 5 == 0, PHOTONS[turn % 3]
        stack = stack_of(specimen, objective, SHAPE, turn, 192, is_thick)
        counts, true = stack.counts(photons, turn), stack.psf
        found, seconds = timed(psf.fit, counts, label, VOXEL, threads=1)
        best = stack.error(restored(counts, true[16:-16, 80:113, 80:113] if laser else true))
        given = stack.error(restored(counts, model(label, VOXEL, stack=SHAPE)))
        fitted = given if found.microscope == label else stack.error(restored(counts, found.psf))
        name, optics = "thick " * is_thick + specimen.__name__, found.microscope
        row(
            fault,
            name,
            photons,
            optics.na,
            optics.spherical,
            best,
            given / best,
            fitted / best,
            seconds,
        )


def box(seed):
    """Against a box twice as large along each axis."""
    row("Specimen", "Error", "Change with a doubled box", "And with a choice of its own")
    for specimen, is_thick in product((fibres, nuclei), (False, True)):
        stack = stack_of(specimen, Objective(), SHAPE, seed, 192, is_thick)
        counts, sized = stack.counts(500, seed), psf.widefield(LABEL, VOXEL, stack=SHAPE)
        doubled = psf.widefield(LABEL, VOXEL, shape=[2 * n - 1 for n in sized.shape])
        ours = run(counts, sized)
        large = (restored(counts, doubled, settings=each) for each in (ours.settings, None))
        name = "thick " * is_thick + specimen.__name__
        row(
            name,
            stack.error(ours.image),
            *(Stack(counts, each).error(ours.image) for each in large),
        )


def depth(seed, laser=None):
    """20 µm of water under oil, against the same scene in oil. The fit starts from 1.45.

    The PSFs of nine depths, unreduced, repeat the choice that was made by depth. Single PSFs
    repeat that made with the middle one.
    """
    row("Specimen", "Matched", "By depth", "Nine PSFs", "Best single", "Time / single", "Index")
    shape, model, label = (96, 48, 48), psf.widefield, LABEL
    if laser:
        model, label = psf.confocal, replace(LABEL, excitation=laser, pinhole=1)
    lenses = [Objective(sample=n, excitation=laser and laser / 1000) for n in (1.515, 1.333)]
    side, water = 64 if laser else 128, replace(label, sample_index=1.333)
    matched, deep = (deep_stacks((fibres, nuclei), each, shape, seed, side) for each in lenses)
    field, depths = model(water, VOXEL, stack=shape), np.linspace(0, 19.5**0.5, 9) ** 2
    nine = [model(replace(water, depth=d), VOXEL, shape=field.mean.shape) for d in depths]
    exact = psf.Field(nine, [(lenses[1].focus(d) / VOXEL[0], 0, 0) for d in depths], tolerance=0)
    for name, easy, stack in zip(("fibres", "nuclei"), matched, deep, strict=True):
        ideal = easy.error(restored(easy.counts(500, seed), model(label, VOXEL, stack=shape)))
        counts = stack.counts(500, seed)
        (ours, seconds), (middle, usual) = (timed(run, counts, each) for each in (field, nine[5]))
        others = [restored(counts, each, settings=middle.settings) for each in nine[4:7:2]]
        single = min(map(stack.error, [middle.image, *others]))
        bound = stack.error(restored(counts, exact, settings=ours.settings))
        found = psf.fit(counts, replace(water, sample_index=1.45), VOXEL, threads=1).microscope
        index = f"{found.sample_index:g}"
        row(name, ideal, stack.error(ours.image), bound, single, seconds / usual, index)


def cost(seed):
    """Of 40 × 200 × 200 voxels, with the memory that NumPy allocates."""
    row("PSF", "Fit, s", "Restoration, s", "MB")
    counts = stack_of(fibres, Objective(), (40, 200, 200), seed, 256).counts(500, seed)
    for name, label in {"one": LABEL, "by depth": replace(LABEL, sample_index=1.333)}.items():
        fitting = timed(psf.fit, counts, label, VOXEL, threads=1)[1]
        tracemalloc.start()
        restoring = timed(run, counts, psf.widefield(label, VOXEL, stack=counts.shape))[1]
        row(name, fitting, restoring, tracemalloc.get_traced_memory()[1] // 10**6)
        tracemalloc.stop()


def doubt(seed, images=None):
    """How often the quality benchmark's PSFs are doubted, as they are and widened."""
    row("Frames", "Right PSF", "Three times too wide")
    kinds = {f"{n} photons": doubts.plain_frames(n, seed, images) for n in (2, 30, 500)}
    kinds |= {"untidy": doubts.untidy_frames(seed, images), "stars": doubts.star_frames(seed)}
    for name, frames in kinds.items():
        found = [
            [bool(doubts.doubts(image, each)) for each in (kernel, psf.resample(kernel, 3, 1))]
            for image, kernel in frames
        ]
        row(name, *(f"{count} of {len(found)}" for count in np.sum(found, axis=0)))


PARTS = {
    "fit": fit,
    "confocal": partial(fit, laser=488),
    "box": box,
    "depth": depth,
    "confocal-depth": partial(depth, laser=488),
    "cost": cost,
    "doubt": doubt,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seed", type=int, default=1000, help="the constants were set below 1000")
    parser.add_argument("--images", type=Path, help="as in the quality benchmark, for the doubt")
    options = parser.parse_args()
    PARTS["doubt"] = partial(doubt, images=options.images)
    warnings.simplefilter("ignore", RestorationWarning)
    for part in options.parts:
        print(f"\n{part}")
        PARTS[part](options.seed)
