"""Give each place what one choice for the whole frame took from it."""

from math import prod, sqrt

import numpy as np

from acquire_deconv import _tuned
from acquire_deconv._detector.local import box_mean, running, smooth_mean
from acquire_deconv._types import Array, Map
from acquire_deconv.model._blur import Blur
from acquire_deconv.model._likelihood import Likelihood


def restore_detail(image: Array, blur: Blur, data: Likelihood, gain: float, fwhm: Array) -> Array:
    """Where the residual is more than noise, add it back. Returns the blur of the mended image.

    The steps are Richardson-Lucy's, on the light and its background, and fade round each place.
    """

    def residual_of(blurred: Array) -> Array:
        return np.asarray((data.data_given(blurred)[0] - data.background - blurred) * data.weights)

    blurred = blur.forward(image)
    pull = blur.adjoint(residual_of(blurred))[blur.frame]
    # Counts above the mean raise the variance, as the tail of few photons is long.
    level = np.maximum((np.maximum(data.counts - data.background, blurred) + blurred) / 2, 0)
    level = np.maximum(level + data.background, 0.3 * gain) * data.weights
    variance = gain * np.maximum(blur.adjoint(level)[blur.frame], 1e-3 * gain)
    window = [int(1.5 * width) | 1 for width in fwhm]
    wider = box_mean(np.pad(blur.psf, [(side // 2,) * 2 for side in window]), window)
    fine = np.square(pull) / float(np.sum(blur.psf**2))
    broad = np.square(box_mean(pull, window)) / float(np.sum(wider**2))
    deviations = np.sqrt(np.maximum(fine / variance, broad / box_mean(variance, window)))
    gate = np.clip(deviations - _tuned.DETAIL_DEVIATIONS, 0, 1)
    if not gate.any():
        return blurred
    gate = box_mean(running(np.maximum, gate, [2 * side + 1 for side in window]), window)
    seen = blur.adjoint(np.ones_like(blurred) * data.weights)
    steps = 1.5 * blur._as_image(gate) / (np.maximum(seen, 0) + 0.1 * float(np.max(data.weights)))
    beneath = np.zeros_like(blurred) + data.background + 0.01 * gain
    for _ in range(_tuned.DETAIL_STEPS):
        change = steps * blur.adjoint(residual_of(blurred) / (np.maximum(blurred, 0) + beneath))
        image += (image + blur._as_image(beneath)) * np.maximum(change, -0.5)
        blurred = blur.forward(np.maximum(image, 0, out=image))
    return blurred


def flux_balance(
    residual: Array, trust: Map, noise: Array, diffuse: Array, light: Array, fwhm: Array
) -> tuple[Array, Array]:
    """An addition to the ``diffuse`` light and a factor for all, which give the data's local sums.

    Noise above the floor is kept as light and noise below it cannot be. So much of the residual as
    chance explains is settled with the faint light, and only the rest with the blurred ``light``.
    """
    window = [int(_tuned.BALANCE_WIDTHS * max(width, 2)) | 1 for width in fwhm]
    pixels = prod(min(side, length) for side, length in zip(window, residual.shape, strict=True))
    missing, chance = smooth_mean(residual * trust, window), 2 / sqrt(pixels) * noise
    by_chance = np.clip(missing, -chance, chance)
    faint = np.clip(diffuse, 0, _tuned.FAINT_LIGHT * noise)
    faint *= np.clip(by_chance / np.maximum(smooth_mean(faint * trust, window), 1e-6), -1, 1)
    there = smooth_mean(np.maximum(light, 0), window)
    return faint, 1 + np.clip((missing - by_chance) / np.maximum(there, 1e-3), -1, 1)
