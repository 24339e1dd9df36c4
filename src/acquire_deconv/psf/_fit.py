"""Refine a microscope's model on the image that it took."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acquire_deconv._errors import InputError
from acquire_deconv._field.field import Field
from acquire_deconv._types import Array
from acquire_deconv.psf._fit_values import corrected
from acquire_deconv.psf._instruments import Confocal, Widefield
from acquire_deconv.psf._microscope import checked_psf, voxel_of
from acquire_deconv.psf._optics import Microscope


@dataclass(frozen=True, eq=False)
class FittedPsf:
    """What `fit` found.

    Attributes
    ----------
    psf : ndarray or Field
        For `restore`; deep and wide enough for the stack.
    microscope : Microscope
        The fitted optics, or the given ones unless others predicted clearly better.
    summary : str
        One sentence on what was found.
    """

    psf: Array | Field
    microscope: Microscope
    summary: str


def fit(
    image: ArrayLike,
    microscope: Microscope,
    spacing: Sequence[float],
    *,
    mask: ArrayLike | None = None,
    saturation: float | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> FittedPsf:
    """Refine the effective NA and the spherical aberration of a microscope on its own stack.

    Each candidate restores a small, binned part of the stack with a fifth of the voxels hidden,
    and is scored by how well it predicts those. The time does not grow with the stack.

    Parameters
    ----------
    image : array_like
        A stack with the axes Z, Y, X. Of one in a file or a Dask array, only parts are read.
    microscope : Microscope
        The optics on the label: confocal if it has a ``pinhole``, and otherwise widefield. A
        ``sample_index`` is refined as well.
    spacing : sequence of float
        Voxel size in µm, as ``(z, y, x)``.
    mask, saturation, seed, threads
        As for `restore`.

    Returns
    -------
    FittedPsf
    """
    # The rest of this package needs none of the solvers.
    from acquire_deconv._estimate.estimator import SearchTerms
    from acquire_deconv._kernels.parallel import using_threads
    from acquire_deconv._pipeline.controls import Controls
    from acquire_deconv._pipeline.keywords import arrays_among, settings_of
    from acquire_deconv._pipeline.source import Frame
    from acquire_deconv.psf._fit_search import fit_optics

    stack: Any = image if hasattr(image, "shape") else np.asarray(image)
    if len(stack.shape) != 3 or len(voxel := voxel_of(spacing)) != 3:
        raise InputError("the fit needs a stack and its spacing, both with the axes Z, Y, X")
    keywords = {"mask": mask, "saturation": saturation, "seed": seed, "spacing": voxel}
    frame = Frame(stack, arrays_among(keywords))
    frame.maps.check_against(stack.shape)
    kind, settings = Widefield if microscope.pinhole is None else Confocal, settings_of(keywords)
    with using_threads(Controls(threads=threads).threads):
        terms = SearchTerms(seed, inf, lambda: None)
        found, summary = fit_optics(frame, settings, kind(microscope, voxel), terms)
    fitted = corrected(microscope, found)
    return FittedPsf(checked_psf(kind(fitted, voxel), None, stack.shape), fitted, summary)
