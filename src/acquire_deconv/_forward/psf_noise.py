"""Take the noise out of a measured PSF's wings, where its positive half would count as light."""

import numpy as np

from acquire_deconv._types import Array

_HARMLESS = 0.01  # of the light, added by setting the noise's negative half to zero
_SIGNIFICANCE = 3.5  # standard deviations
_SCALES = 0, 1, 2, 4  # pixels, over which ever fainter wings are averaged


def without_noise(values: Array, notes: list[str]) -> Array:
    """Keep what stands above the noise, alone or on average, and is joined to the core."""
    if min(values.shape[-2:]) < 9:
        return values
    inward = np.min(np.meshgrid(*map(_from_the_edge, values.shape[-2:]), indexing="ij"), axis=0)
    rim, inner = values[..., inward < 0.1], values[..., (inward >= 0.1) & (inward < 0.2)]
    dark = np.mean(rim <= 0)
    if not 0.15 < dark < 0.75 or rim.size < 40 or not inner.size:
        return values
    noise = float(np.quantile(np.abs(np.diff(rim.ravel())), 0.8)) / 1.81
    level, error = float(rim.mean()), noise / np.sqrt(min(rim.size, inner.size))
    is_flat = abs(inner.mean() - level) < 2.5 * error + 0.1 * abs(level)
    is_clipped = rim.min() == 0
    if is_clipped and not (is_flat and 0.35 < dark < 0.65 and _is_half_normal(rim[rim > 0])):
        return values  # the few photons of a simulation's wings are real light
    if np.maximum(rim, 0).mean() * values.size < _HARMLESS * values.sum():
        return values
    level = level if is_flat and abs(level) > 3 * error else 0.0
    # The core was not lifted by clipping, as the sky about it was.
    faint = values < 4 * noise if is_clipped else True
    cleaned = _significant(values - level * faint, noise)
    if not cleaned.any():
        return values
    added = np.maximum(values, 0).sum() / cleaned.sum() - 1
    notes.append(f"the noise in the PSF's wings was removed; it would have added {added:.0%} light")
    return cleaned


def _from_the_edge(length: int) -> Array:
    return np.asarray(np.minimum(np.arange(length), np.arange(length)[::-1]) / length)


def _is_half_normal(values: Array) -> bool:
    """Its lower quartile is 0.4 of its mean; that of photon counts is one photon."""
    return bool(np.quantile(values, 0.25) < 0.55 * values.mean())


def _significant(values: Array, noise: float) -> Array:
    from scipy import ndimage

    kept, is_open = np.zeros_like(values), np.ones(values.shape, bool)
    peak = np.unravel_index(values.argmax(), values.shape)
    for scale in _SCALES:
        sums, shares = (ndimage.gaussian_filter(is_open * a, scale) for a in (values, 1.0))
        pixels = max(2 * np.sqrt(np.pi) * scale, 1) ** values.ndim
        is_lit = sums > _SIGNIFICANCE * noise * np.sqrt(shares / pixels)
        regions, _ = ndimage.label(is_lit | ~is_open)
        found = is_open & is_lit & (regions == regions[peak])
        kept[found] = sums[found] / shares[found]
        is_open &= ~found
    return kept
