"""Richardson-Lucy at its very best, written with SciPy alone."""

import numpy as np
from scipy import fft

_MOST_ITERATIONS = 3000


def best_richardson_lucy(counts, psf, sky, truth):
    """The iterate closest to the truth, and its number. Edges are open and the sky is known."""
    outer = tuple(n + k - 1 for n, k in zip(counts.shape, psf.shape, strict=True))
    period = [fft.next_fast_len(length, real=True) for length in outer]
    seen = tuple(slice(k - 1, length) for k, length in zip(psf.shape, outer, strict=True))
    frame = tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, counts.shape, strict=True))
    transfer, ratios = fft.rfftn(psf.astype(np.float32), period), np.zeros(period, np.float32)

    def filtered(image, spectrum):
        return fft.irfftn(fft.rfftn(image) * spectrum, period)

    ratios[seen] = 1
    sensitivity = filtered(ratios, transfer.conj())
    inverse = np.where(sensitivity > 1e-4, 1 / np.maximum(sensitivity, 1e-4), 0)
    image = np.full(period, counts.mean() - sky, np.float32)
    least, best, best_iteration = np.inf, image, 0
    for iteration in range(1, _MOST_ITERATIONS + 1):
        ratios[seen] = counts / np.maximum(filtered(image, transfer)[seen] + sky, 1e-6)
        image = np.maximum(image * filtered(ratios, transfer.conj()) * inverse, 1e-20)
        if (error := np.square(image[frame] - truth).sum()) < least:
            least, best, best_iteration = error, image[frame], iteration
        elif iteration > 1.3 * best_iteration + 10:
            break
    return best, best_iteration
