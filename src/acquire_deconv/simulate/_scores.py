"""How near an image is to the truth, as the ACQUIRE paper measures it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acquire_deconv._errors import InputError

WINDOW = 11  # a Gaussian of σ = 1.5, cut at 3.5 σ


def relative_error(image: ArrayLike, truth: ArrayLike) -> float:
    """Return ``‖image − truth‖ / ‖truth‖`` in the Euclidean norm.

    Parameters
    ----------
    image, truth : array_like
        Of one shape and in the same units.

    Examples
    --------
    >>> round(relative_error([3.0, 5.0], [3.0, 4.0]), 6)
    0.2
    """
    from skimage.metrics import normalized_root_mse

    estimate, reference = _pair(image, truth)
    return float(normalized_root_mse(reference, estimate, normalization="euclidean"))


def mssim(image: ArrayLike, truth: ArrayLike) -> float:
    """Return the mean structural similarity of Wang and others, which is 1 for equal images.

    The window is a Gaussian of σ = 1.5 pixels, and the dynamic range is the truth's maximum.

    Parameters
    ----------
    image, truth : array_like
        Of one shape and in the same units, with at least 11 pixels along each axis.
    """
    from skimage.metrics import structural_similarity

    estimate, reference = (np.squeeze(array) for array in _pair(image, truth))
    if min(reference.shape, default=0) < WINDOW:
        raise InputError(f"MSSIM needs {WINDOW} pixels along each axis, not {reference.shape}")
    return float(
        structural_similarity(
            reference,
            estimate,
            data_range=reference.max(),
            gaussian_weights=True,
            sigma=1.5,
            use_sample_covariance=False,
        )
    )


def _pair(image: ArrayLike, truth: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    estimate, reference = np.asarray(image, np.float64), np.asarray(truth, np.float64)
    if estimate.shape != reference.shape:
        raise InputError(f"image has shape {estimate.shape} but truth has {reference.shape}")
    for name, array in (("image", estimate), ("truth", reference)):
        if not np.isfinite(array).all():
            raise InputError(f"{name} holds NaN or infinite values")
    if not (reference > 0).any():
        raise InputError("truth has no positive pixel")
    return estimate, reference
