"""Pixel values as a picture that can stand inside a web page."""

import base64
from dataclasses import dataclass
from io import BytesIO
from typing import Self

import numpy as np

from acquire_deconv._types import Array

_COLOURS = 255  # the palette's last entry is kept for pixels without a value
_NO_VALUE = (128, 140, 150)


@dataclass(frozen=True)
class Scale:
    """Colours run from ``low`` to ``high``, evenly in the given power of the value."""

    low: float
    high: float
    power: float = 1.0
    colormap: str = "magma"

    @classmethod
    def showing(cls, *images: Array) -> Self:
        """One scale for all the images, on which a few bright spots do not hide the rest."""
        values = np.concatenate([image[np.isfinite(image)] for image in images]).astype(float)
        if not values.size or values.min() == values.max():
            level = float(values[0]) if values.size else 0.0
            return cls(level, level + (abs(level) or 1.0))
        low, common, high = np.quantile(values, [0.001, 0.9, 0.999]).tolist()
        if high == low:
            low, high = float(values.min()), float(values.max())
        return cls(low, high, 0.5 if common - low < 0.2 * (high - low) else 1.0)

    def value_at(self, share: float) -> float:
        """The value whose colour lies this far along the scale."""
        return self.low + (self.high - self.low) * float(share ** (1 / self.power))

    def shares(self, values: Array) -> Array:
        """How far along the scale the colour of each value lies."""
        linear = np.clip((values.astype(float) - self.low) / (self.high - self.low), 0, 1)
        return np.asarray(linear**self.power)

    def picture(self, plane: Array) -> str:
        """A lossless PNG with one pixel for each value, as a data URI."""
        from matplotlib import colormaps
        from PIL import Image

        indices = np.where(np.isfinite(plane), self.shares(plane) * (_COLOURS - 1), _COLOURS)
        palette = colormaps[self.colormap](np.linspace(0, 1, _COLOURS), bytes=True)[:, :3]
        picture = Image.fromarray(indices.round().astype(np.uint8))
        picture.putpalette(palette.tobytes() + bytes(_NO_VALUE))
        picture.save(buffer := BytesIO(), "PNG")
        return data_uri("image/png", buffer.getvalue())


def data_uri(media_type: str, content: bytes) -> str:
    """An address that holds its own content."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
