"""A PSF that varies, drawn as its outline at places over the frame."""

import numpy as np
from matplotlib.collections import EllipseCollection

from acquire_deconv._forward.varying import VaryingPsf
from acquire_deconv._types import Shape
from acquire_deconv.psf._width import ellipse, fwhm
from acquire_deconv.report._markup import Html, joined, note
from acquire_deconv.report._plots import HALF, drawn, new_axes

_ACROSS = 9  # outlines along the longer side


def field_map(psf: VaryingPsf, shape: Shape) -> Html:
    """Outlines if it varies within a plane, and else its widths along the first axis."""
    if len(shape) > 1 and any(len(nodes) > 1 for nodes in psf.field._nodes[-2:]):
        return _outlines(psf, shape)
    places = np.linspace(0, shape[0] - 1, 25)
    widths = np.array([fwhm(psf.at([at] + [0] * (len(shape) - 1))) for at in places])
    letters = "zyx"[-len(shape) :]
    axes = new_axes(HALF, f"{letters[0]} (pixels)", "FWHM (pixels)")
    axes.plot(places, widths, label=[f"along {letter}" for letter in letters])
    axes.legend(frameon=False)
    return drawn(axes, "The PSF's width from place to place")


def _outlines(psf: VaryingPsf, shape: Shape) -> Html:
    step = max(shape[-2:]) / _ACROSS
    counts = np.maximum(np.round(np.array(shape[-2:]) / step), 1).astype(int)
    places = (np.argwhere(np.ones(counts)) + 0.5) * shape[-2:] / counts
    middle = [length / 2 for length in shape[:-2]]
    long, short, angle = np.transpose([ellipse(psf.at([*middle, *place])) for place in places])
    zoom = 0.85 * step / long.max()
    axes = new_axes(HALF, "x (pixels)", "y (pixels)")
    outlines = EllipseCollection(
        zoom * long, zoom * short, angle, units="xy", offsets=places[:, ::-1], cmap="viridis"
    )
    outlines.set(offset_transform=axes.transData, array=np.sqrt(long * short))
    axes.add_collection(outlines)
    axes.set(xlim=(0, shape[-1]), ylim=(shape[-2], 0), aspect="equal", axisbelow=True)
    axes.figure.colorbar(outlines, label="FWHM (pixels)")
    words = (
        f"It varies over the frame. Its outlines at half maximum are drawn {zoom:.2g} times life."
    )
    return joined([drawn(axes, "The PSF's outline over the frame"), note(words)])
