"""The ``demo`` command: simulate a specimen, restore it, and draw before and after."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING

from acquire_deconv._cli.terminal import say
from acquire_deconv._errors import InputError

if TYPE_CHECKING:
    from collections.abc import Mapping

    import numpy as np
    from matplotlib.axes import Axes

SIZE = 256
PSF_FWHM = 4.5  # pixels
PHOTONS_PER_PIXEL = 50
SIGNATURE = "acquire-deconv demo"
PAPER, INK = "#1b1b22", "#f0f0f0"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("acquire-deconv-demo.png"),
        metavar="PNG",
        help="where to write the picture (default: %(default)s)",
    )
    add("--overwrite", action="store_true", help="replace a file that the demo did not make")
    add("--seed", type=int, default=0, help="each seed gives another specimen")


def run(arguments: argparse.Namespace) -> int:
    from acquire_deconv import psf, restore, simulate
    from acquire_deconv.io._atomic import atomic, check_destination

    output: Path = arguments.output
    if output.suffix.lower() != ".png":
        raise InputError(f"cannot write {output}: end its name in .png")
    overwrite = arguments.overwrite or _is_earlier_demo(output)
    check_destination(output, overwrite=overwrite)

    blur = psf.airy(PSF_FWHM, shape=(33, 33))
    scene = simulate.specimen(SIZE + len(blur) - 1, seed=arguments.seed)
    seen = simulate.observe(
        scene, blur, photons=PHOTONS_PER_PIXEL * SIZE**2, boundary="open", seed=arguments.seed
    )
    say(f"Simulated a cell: {SIZE} × {SIZE} pixels, {PHOTONS_PER_PIXEL} photons a pixel.")
    start = time.perf_counter()
    restored = restore(seen.image.astype("float32"), blur).image
    say(f"Restored it with no parameters in {time.perf_counter() - start:.1f} s.")

    before, after = (simulate.relative_error(image, seen.truth) for image in (seen.image, restored))
    say(f"Relative error before: {before:.3f}")
    say(f"Relative error after:  {after:.3f}")
    panels = {
        f"Blurred and noisy: error {before:.2f}": seen.image,
        f"Restored: error {after:.2f}": restored,
        "Truth": seen.truth,
    }
    with atomic(output, overwrite=overwrite) as partial:
        _draw(panels, partial)
    say(f"Wrote {output}")
    return 0


def _is_earlier_demo(path: Path) -> bool:
    from PIL import Image

    try:
        with Image.open(path) as picture:
            return picture.info.get("Software") == SIGNATURE
    except OSError:
        return False


def _draw(panels: Mapping[str, np.ndarray], path: Path) -> None:
    """Draw the images side by side, on one linear intensity scale and at two dots a pixel."""
    import numpy as np
    from matplotlib.figure import Figure

    side, gap, heading, legend = 2 * SIZE, 12, 48, 96
    width, height = len(panels) * (side + gap) + gap + legend, side + heading + gap
    figure = Figure(figsize=(width / 100, height / 100), dpi=100, facecolor=PAPER)

    def axes_at(left: int, dots: int) -> Axes:
        return figure.add_axes((left / width, gap / height, dots / width, side / height))

    top = float(np.quantile(panels["Truth"], 0.995))
    for place, (title, image) in enumerate(panels.items()):
        axes = axes_at(gap + place * (side + gap), side)
        shown = axes.imshow(image, cmap="magma", vmin=0, vmax=top, interpolation="nearest")
        axes.set_title(title, color=INK, fontsize=16, pad=10)
        axes.set_axis_off()
    bar = figure.colorbar(shown, cax=axes_at(width - legend, 16), extend="max")
    bar.set_label("photons a pixel", color=INK, fontsize=12)
    bar.ax.tick_params(colors=INK, labelsize=11)
    figure.savefig(path, format="png", dpi=100, facecolor=PAPER, metadata={"Software": SIGNATURE})
