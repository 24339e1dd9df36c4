"""What is measured on one scene at one light level. Each measure returns a row of a table."""

import numpy as np
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

from acquire_deconv import psf, restore
from benchmarks.quality.scenes import Scene
from benchmarks.quality.yardstick import best_richardson_lucy

OFFSET, GAIN, READ_NOISE = 100, 2.2, 1.2
CAMERA = {"offset": OFFSET, "gain": GAIN, "read_noise": READ_NOISE}
REGULARIZERS = "tv", "hessian", "tgv", "roughness"


def default_call(scene: Scene, photons: float, seed: int) -> dict[str, float]:
    """Decibels of error better than the yardstick, and the total flux over the truth's."""
    counts, truth, sky = scene.observe(photons, seed)
    yardstick = np.linalg.norm(best_richardson_lucy(counts, scene.psf, sky, truth)[0] - truth)

    def decibels(image: np.ndarray) -> float:
        return 20 * np.log10(yardstick / np.linalg.norm(image - truth))

    def restored(image: np.ndarray, **keywords) -> np.ndarray:
        return restore(image, scene.psf, spacing=scene.spacing, threads=1, **keywords).image

    electrons = counts + np.random.default_rng(seed + 1).normal(0, READ_NOISE, counts.shape)
    frame = np.rint(OFFSET + GAIN * electrons).astype(np.int32)
    default = restored(counts)
    return {
        "scikit-image": decibels(
            richardson_lucy(counts.astype(float), scene.psf, clip=False) - sky
        ),
        "default": decibels(default - sky),
        "sky given": decibels(restored(counts, background=sky)),
        "camera": decibels((restored(frame) - OFFSET) / GAIN - sky),
        "camera, calibrated": decibels(restored(frame, **CAMERA) / GAIN - sky),
        "flux, %": 100 * (default.sum(dtype=float) / (truth + sky).sum() - 1),
    }


def named_weights(scene: Scene, photons: float, seed: int) -> dict[str, float]:
    """For each regulariser, the percent by which the automatic weight's error exceeds the best."""
    counts, truth, sky = scene.observe(photons, seed)

    def excess(regularizer: str) -> float:
        def run(weight: float | str):
            given = {"regularizer": regularizer, "background": sky, "spacing": scene.spacing}
            return restore(counts, scene.psf, weight=weight, threads=1, **given)

        automatic = run("auto")
        least = error = np.linalg.norm(automatic.image - truth)
        for ratio in (2**0.5, 2**-0.5):
            for step in range(1, 17):
                found = np.linalg.norm(run(automatic.weight * ratio**step).image - truth)
                if found > 0.998 * least:
                    break
                least = found
        return 100 * (error / least - 1)

    return {regularizer: excess(regularizer) for regularizer in REGULARIZERS}


def apertures(sky: float, seed: int) -> dict[str, float]:
    """The mean error in percent of the flux within 6 pixels of isolated stars, by their photons.

    The sky under a star is the result's own mean between the stars.
    """
    random, blur = np.random.default_rng(seed), psf.gaussian(2)
    places = 20 + 32 * np.indices((12, 12)).reshape(2, -1) + random.integers(-3, 4, (2, 144))
    fluxes = random.permutation(np.resize([1000, 3000, 10000], 144))
    stars = np.zeros((392, 392))
    stars[tuple(places)] = fluxes
    counts = random.poisson(np.maximum(signal.fftconvolve(stars, blur, "same"), 0) + sky)
    image = restore(counts, blur, threads=1).image
    image = image - image[ndimage.distance_transform_edt(stars == 0) > 10].mean()
    disk = np.hypot(*np.mgrid[-6:7, -6:7]) <= 6
    found = signal.fftconvolve(image, disk, "same")[tuple(places)]
    return {f"{f} photons": 100 * (found[fluxes == f].mean() / f - 1) for f in np.unique(fluxes)}
