"""Store what a release's users may have kept, with the image that each thing gives.

    PYTHONPATH=<a checkout of the release>/src python -m tests.release.freeze tests/release/<commit>

Run it once for a release, and never again: the tests hold every later commit to these files.
It uses only public names and the command.
"""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.signal import fftconvolve

from acquire_deconv import Settings, io, psf, restore, simulate
from tests.release.interface import command, facts

# A resumable run knows its inputs by their size and time, and Git keeps no times.
INPUT_TIME_NS = 1_700_000_000 * 10**9
RANDOM = np.random.default_rng(0)
BLUR = psf.gaussian((1.4, 1.4))
OPTICS = io.Optics(na=1.0, immersion_index=1.33, emission=(520.0,))


def seen(scene, blur=BLUR):
    margins = [(n // 2, (n - 1) // 2) for n in blur.shape]
    light = fftconvolve(np.pad(scene, margins, "reflect"), blur / blur.sum(), "valid")
    return RANDOM.poisson(np.maximum(light, 0)).astype(np.uint16)


def cell(seed=0, size=48):
    scene = simulate.specimen(size, seed=seed)
    return 60 * scene / scene.mean() + 2


def spots(shape, share, flux):
    return flux * RANDOM.uniform(0.3, 1, shape) * (RANDOM.random(shape) < share)


def blobs(*shape):
    return 3 + ndimage.gaussian_filter(spots(shape, 0.004, 2e4), 1.0)


def camera(photons, offset=100):
    return np.rint(offset + 2.2 * photons + RANDOM.normal(0, 3, photons.shape)).astype(np.uint16)


def calls():
    """The name, image, PSF and keywords of each call of `restore`."""
    plain, frame = seen(cell()), (48, 48)
    yield "cell", plain, BLUR, {}
    yield "flat_parts", seen(5 + 300 * simulate.phantom(48)), BLUR, {}
    yield "stars", seen(20 + spots(frame, 0.01, 8000)), BLUR, {}
    yield "crowded", seen(spots(frame, 0.25, 3000)), BLUR, {}
    yield "faint", seen(cell(1) / 40), BLUR, {}
    yield "camera_with_a_floor", camera(seen(cell(2) + 40)), BLUR, {}
    stated = {"offset": 100, "gain": 2.2, "read_noise": 1.4, "background": "auto"}
    yield "camera_as_stated", camera(seen(cell(2) + 40)), BLUR, stated
    yield "sky_subtracted", seen(80 + spots(frame, 0.01, 5000)).astype("f4") - 80, BLUR, {}
    untidy = camera(seen(cell(3)))
    untidy[RANDOM.integers(0, 48, 5), RANDOM.integers(0, 48, 5)] += 900
    yield "hot_pixels", untidy, BLUR, {}
    bright = seen(cell(4, 64) + spots((64, 64), 0.001, 2e4))
    yield "saturated", np.minimum(bright, np.sort(bright, axis=None)[-20]), BLUR, {}
    yield "blank_corner", plain * (np.add(*np.indices(frame)) > 14), BLUR, {}
    wide = ndimage.gaussian_filter(BLUR, 0.7)
    yield "resampled", ndimage.gaussian_filter(seen(cell(5, 64)).astype("f4"), 0.7), wide, {}
    flat = np.linspace(0.6, 1.2, 48, dtype="f4") * np.ones((48, 1), "f4")
    maps = {"exposure": flat, "background": 10 * flat.T, "mask": RANDOM.random(frame) < 0.03}
    yield "maps", RANDOM.poisson(plain * flat + 10 * flat.T).astype("u2"), BLUR, maps
    yield "signal", seen(np.repeat([20.0, 200, 60, 5], 50), np.hanning(15)), np.hanning(15), {}
    volume = psf.gaussian((1.5, 1.0, 1.0))
    stack = seen(blobs(12, 24, 24), volume)
    yield "stack", stack, volume, {"spacing": (0.3, 0.1, 0.1)}
    flicker = RANDOM.poisson((stack + 50) * RANDOM.uniform(0.85, 1.15, (12, 1, 1))).astype("u2")
    yield "stack_with_flicker", flicker, volume, {}
    yield "channels", np.stack([plain, seen(cell(6) / 4)], -1), BLUR, {"channel_axis": -1}
    yield "periodic_flux", plain, BLUR, {"boundary": "periodic", "conserve_flux": True}
    yield "off_centre", plain, np.pad(BLUR, (3, 0)), {"psf_center": "peak", "boundary": "reflect"}
    for regularizer in ("tv", "hessian", "tgv", "roughness"):
        yield regularizer, plain, BLUR, {"regularizer": regularizer}
    yield "given_weight", plain.astype("f8"), BLUR, {"weight": 0.02}
    yield "acquire", plain, BLUR, {"weight": 0.02, "method": "acquire", "smoothing": 1.0}
    yield "richardson_lucy", plain, BLUR, {"method": "richardson-lucy", "max_iter": 20}


def models_alone(settings):
    """Each model of the blend with the whole share, so that no change to one can hide."""
    stages = [("lucy", 0, 8), ("smooth", 1, 12), ("curvature", 0.3, 15), ("variation", 0.25, 15)]
    stages += [("spots", 0.3, 15), ("points", 0.3, 15), ("edges", 0.25, 15)]
    record = json.loads(settings.to_json())
    for last, (name, _, _) in enumerate(stages):
        record["settings"]["recipe"]["stages"] = [
            {"model": model, "weight": weight, "iterations": count, "share": float(model == name)}
            for model, weight, count in stages[: last + 1]
        ]
        yield name, Settings.from_json(json.dumps(record))


def freeze_calls(folder):
    def store(name, image, blur, arrays, settings):
        settings.save(folder / f"{name}.json")
        again = restore(image, blur, settings=Settings.load(folder / f"{name}.json"), **arrays)
        np.savez_compressed(folder / name, image=image, psf=blur, restored=again.image, **arrays)

    folder.mkdir()
    for name, image, blur, keywords in calls():
        result = restore(image, blur, **keywords)
        print(name, result.choice, *result.warnings)
        arrays = {key: value for key, value in keywords.items() if isinstance(value, np.ndarray)}
        store(name, image, blur, arrays, result.settings)
        if name == "cell":
            for model, settings in models_alone(result.settings):
                store(f"only_{model}", image, blur, {}, settings)


def write_inputs():
    def write(name, data, axes, *calibration, **more):
        io.write(name, io.Image(data, axes, *calibration, **more))

    voxel = (0.5, 0.2, 0.2)
    lens = psf.Microscope(na=0.95, wavelength=520, immersion_index=1.33)
    deep = camera(seen(4 * blobs(24, 20, 20), psf.widefield(lens, voxel, shape=(25, 31, 31))))
    write("deep.ome.tif", deep, "ZYX", voxel, "µm", optics=OPTICS)
    two = np.stack([[seen(cell(c, 40) / (1 + 3 * c + t)) for c in (0, 1)] for t in (0, 1)])
    write("two.ome.tif", two, "TCYX", (0.1, 0.1), "µm", channel_names=("a", "b"), time_step=2.0)
    sky = np.full((96, 96), 50.0)
    places = np.mgrid[16:96:31, 16:96:31].reshape(2, -1) + RANDOM.integers(-2, 3, (2, 9))
    sky[tuple(places)] += RANDOM.uniform(2e4, 6e4, 9)
    write("sky.fits", seen(sky, psf.moffat(3.0, 3.0, shape=(21, 21))), "YX")
    write("cell.tif", seen(cell(7)), "YX")
    bead = 2e4 * np.pad(psf.gaussian((1.4, 1.4), shape=(15, 15)), (1, 0))
    write("bead.tif", camera(RANDOM.poisson(bead + 5), offset=20), "YX")
    write("blur.tif", BLUR.astype("f4"), "YX")
    for path in Path().iterdir():
        os.utime(path, ns=(INPUT_TIME_NS,) * 2)


# The words that a user gives again beside --settings, the others, and the output.
COMMANDS = {
    "channels": ("two.ome.tif --psf gaussian:1.4 --psf gaussian:1.3", "", "ome.tif"),
    "widefield": ("deep.ome.tif --psf widefield", "", "ome.tif"),
    "stars": ("sky.fits --psf stars", "", "fits"),
    "noisy_even_psf": ("cell.tif --psf bead.tif", "", "tif"),
    "flags": ("cell.tif --psf blur.tif", "--weight 0.02 --boundary reflect --background 1", "npy"),
    "tiles": ("cell.tif --psf blur.tif --tile 24", "", "ome.zarr"),
}
INTERRUPTED = {
    "channels": "two.ome.tif --psf blur.tif --tile 20",
    "weight": "cell.tif --psf gaussian:1.4 --weight 0.02 --tile 16",
    "widefield": "deep.ome.tif --psf widefield --tile 24,10,10",
}


def freeze_commands():
    listed = {"finished": {}, "interrupted": {}}
    for name, (kept, first, suffix) in COMMANDS.items():
        output = f"{name}.out.{suffix}"
        print(command(f"restore {kept} {first} -o {output} --save-settings {name}.json"))
        read = io.read(output)
        np.save(f"{name}.pixels.npy", read.data)
        listed["finished"][name] = {"words": kept, "output": output, "axes": read.axes}
        listed["finished"][name] |= {"spacing": read.spacing, "record": read.record}
    for name, words in INTERRUPTED.items():
        command(f"restore {words} -o {name}.whole.npy")
        output = f"{name}.half.ome.zarr"
        listed["interrupted"][name] = {"words": words, "done": interrupt(words, output)}
    Path("runs.json").write_text(json.dumps(listed, indent=1) + "\n")


def interrupt(words, output):
    """End a run as a job scheduler does, and return how many tiles it had finished."""

    def done():
        return len(list(Path(f"{output}.partial").glob("resume/*/*.json")))

    line = shlex.split(f"-m acquire_deconv restore {words} -o {output} --threads 1 -q")
    with subprocess.Popen([sys.executable, *line]) as run:
        while run.poll() is None and done() < 2:
            time.sleep(0.001)
        run.send_signal(signal.SIGTERM)
    assert run.returncode == 130, "the run ended too soon; try again"
    return done()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    root = Path(sys.argv[1]).absolute()
    (root / "files").mkdir(parents=True)
    (root / "interface.txt").write_text("".join(f"{fact}\n" for fact in facts()), "utf-8")
    freeze_calls(root / "calls")
    os.chdir(root / "files")
    write_inputs()
    freeze_commands()
