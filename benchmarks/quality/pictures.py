"""Frames side by side under one hard stretch."""

from pathlib import Path

import numpy as np


def save_panels(
    path: Path, title: str, panels: dict[str, np.ndarray], limits: tuple[float, float]
) -> None:
    """A stack is shown as its middle plane above its middle section."""
    from matplotlib.figure import Figure

    figure = Figure((4 * len(panels), 4.5), layout="constrained")
    figure.suptitle(title)
    for axes, (name, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        if image.ndim == 3:
            image = np.vstack([image[len(image) // 2], image[:, image.shape[1] // 2]])
        axes.imshow(image, "gray", vmin=limits[0], vmax=limits[1], interpolation="nearest")
        axes.set(title=name, xticks=[], yticks=[])
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
