"""Tell a PSF's wings from the noise and the sky, in its profile over rings and planes."""

import numpy as np
from scipy import ndimage, special

from acquire_deconv._types import Array
from acquire_deconv.psf._stars.template import REACH, Template

# Moffat profiles from the broadest seeing to a Gaussian, equally likely before the data are seen.
_BETAS = 1 / np.linspace(0.02, 0.5, 25)
_AIRY_ODDS = 10  # of the Airy pattern, against any one of those
_FWHMS = np.geomspace(0.7, 1.4, 57)
# How far a real profile may depart from the best of them, in shares of the peak, at the centre.
# A departure fades as the cube of the radius, as diffraction does.
_DEPARTURES = np.geomspace(0.003, 0.3, 7)
_STEEPEST_CONE = 7  # lateral FWHM for each axial one; an NA of 0.92 times the index gives 6.4
_ALIKE = 3  # rings, over which a departure keeps its sign


def without_noise(template: Template, profiles: Array, covariances: Array) -> tuple[Array, float]:
    """Return each plane's profile, and the standard error of the light in all, as a share of it."""
    radii, focus = template.radii, profiles.shape[1] // 2
    inside = template.areas * (radii < REACH)
    profiles, covariances = _smooth_at_the_centre(profiles, covariances)
    sharp, variance = _in_focus(radii, profiles[:, focus], covariances[focus], inside)
    clean, variance = sharp[:, None], variance / (inside @ sharp) ** 2
    if focus:
        clean, variances = _defocused(radii, profiles, covariances, sharp, template.areas)
        clean[:, focus], variances[focus] = sharp, 0
        # The other planes share the error of the focus, and add their own.
        variance += variances.sum() / (inside @ clean).sum() ** 2
    return clean, float(np.sqrt(max(variance, 0)))


def _smooth_at_the_centre(profiles: Array, covariances: Array) -> tuple[Array, Array]:
    """Few pixels fall on the centre itself, but a smooth, even profile has no cusp there."""
    cusp = np.pad([1, -1.5, 0.6, -0.1], (0, len(profiles) - 4))
    pull = covariances @ cusp
    gain = pull / (pull @ cusp + 0.003**2)[:, None]
    return profiles - gain.T * (cusp @ profiles), covariances - gain[:, :, None] * pull[:, None]


def _alike(count: int) -> Array:
    rings = np.arange(count)
    return np.asarray(np.exp(-np.abs(rings - rings[:, None]) / _ALIKE))


def _in_focus(radii: Array, profile: Array, errors: Array, areas: Array) -> tuple[Array, float]:
    """The posterior mean of the profile, and the variance of its light.

    The measured profile is a Moffat or Airy profile, a smooth departure from it, the sky and noise.
    So the wings are the measured ones as far as those can be trusted, and analytic beyond.
    """
    peak = profile[0]
    beta, fwhm = (each.reshape(-1, 1) for each in np.meshgrid(_BETAS, _FWHMS))
    moffats = (1 + (2 ** (1 / beta) - 1) * (2 * radii / fwhm) ** 2) ** -beta
    models = peak * np.vstack([moffats, _airy(radii / _FWHMS[:, None])])
    envelope = peak * (1 + (radii / 0.7) ** 2) ** -1.5
    tail, bowl = envelope * (radii > 1), (radii / radii[-1]) ** 2
    departure = np.outer(envelope, envelope) * _alike(len(radii)) + np.outer(tail, tail)
    sky = (0.02 * peak) ** 2 * (1 + np.outer(bowl, bowl) + 1e-10 * np.eye(len(radii)))
    scores, means, spreads = [], [], []
    for size in _DEPARTURES:
        prior = size**2 * departure
        inverse = np.linalg.inv(covariance := prior + sky + errors)
        weighed = (profile - models) @ inverse
        misfit = ((profile - models) * weighed).sum(axis=1)
        scores.append(-0.5 * (misfit + np.linalg.slogdet(covariance)[1]))
        means.append(models + weighed @ prior)
        spreads.append(areas @ (prior - prior @ inverse @ prior) @ areas)
    odds = np.exp(np.array(scores) - np.max(scores))
    odds[:, len(moffats) :] *= _AIRY_ODDS
    odds /= odds.sum()
    mean = np.tensordot(odds, means, 2)
    variance = np.sum(odds * ((means - mean) @ areas) ** 2) + odds.sum(axis=1) @ spreads
    return np.maximum(mean, 0), float(variance)


def _airy(radii: Array) -> Array:
    """Further out, pixels and the spread of colours leave only the mean of its rings."""
    v = np.maximum(3.233 * radii, 1e-6)
    blurred = 1 - np.exp(-((np.maximum(radii - 1, 0) / 2) ** 2))
    return np.asarray((1 - blurred) * (2 * special.j1(v) / v) ** 2 + blurred * 4 / (np.pi * v**3))


def _defocused(
    radii: Array, profiles: Array, errors: Array, sharp: Array, areas: Array
) -> tuple[Array, Array]:
    """Likewise for each plane, with the size of its haze learnt from the rings and planes near by.

    So haze that is there is kept whole, and where there is none the noise is not taken for it.
    """
    focus, axial = profiles.shape[1] // 2, profiles[0] / sharp[0]
    defocus = np.abs(np.arange(len(axial)) - focus) / max(
        np.minimum(axial[axial > 0.3], 1).sum(), 1
    )
    cone = 1 / (1 + (radii / (3 + _STEEPEST_CONE * defocus[:, None])) ** 8)
    ceiling = 0.3 / (0.3 + radii**2)  # as if one ring held all of a plane's light
    size, clean = 0.3 * ceiling * cone, np.zeros_like(cone)
    for _ in range(5):
        # Diffraction throws about the same share of every plane's light far out.
        light = clean @ (areas * (radii < 6))
        tails = np.outer(np.clip(light / (sharp @ areas), 0, 1), sharp * (radii > 1.5))
        prior = size[:, :, None] * size[:, None] * _alike(len(radii))
        gain = np.linalg.solve(prior + errors, prior).transpose(0, 2, 1)
        clean = tails + (gain @ (profiles.T - tails)[..., None])[..., 0]
        clean, posterior = _with_equal_light(clean, prior - gain @ prior, radii, areas, defocus)
        size = 1.5 * np.abs(ndimage.gaussian_filter((clean - tails) / ceiling, 1.5)) * ceiling
        size = cone * np.maximum(size, 0.3 * ndimage.maximum_filter(clean, (3, 1)))
    inside = areas * (radii < REACH)
    is_seen = errors[:, -1, -1] < 3 * errors[focus, -1, -1]
    return np.maximum(clean.T, 0), is_seen * (posterior @ inside @ inside)


def _with_equal_light(
    planes: Array, covariances: Array, radii: Array, areas: Array, defocus: Array
) -> tuple[Array, Array]:
    """No plane holds much more light than the focus, and in a widefield stack none holds less."""
    near, focus = planes @ (areas * (radii < 8)), len(planes) // 2
    whole = 1.04 * np.median(near[focus - 1 : focus + 2])  # diffraction puts the rest further out
    blurred = near[(defocus > 1.2) & (defocus < 2.5)]
    is_widefield = bool(blurred.size and np.median(blurred) > 0.7 * whole)
    excess = planes @ areas - whole
    excess = excess if is_widefield else np.maximum(excess - 0.1 * whole, 0)
    spread = covariances @ areas
    gain = spread / (spread @ areas + (0.04 * whole) ** 2)[:, None]
    learnt = is_widefield * gain[:, :, None] * spread[:, None]
    return planes - gain * excess[:, None], covariances - learnt
