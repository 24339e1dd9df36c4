"""The compact view of a result that Jupyter shows."""

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from acquire_deconv._restore.picture import Scale

if TYPE_CHECKING:
    from acquire_deconv._restore.result import Result

_THUMBNAIL_SIDE = 224
_MOST_THUMBNAILS = 4


def compact_view(result: "Result") -> str:
    """Thumbnails beside a few lines of text. A lazy image is not computed."""
    shape = " × ".join(map(str, result.image.shape))
    rows = [
        ("Image", f"{shape}, {result.image.dtype}"),
        ("Model", result.choice),
        ("Iterations", f"{result.iterations}. {result.reason}"),
        *(("Warning", text) for text in result.warnings),
    ]
    cell = 'style="text-align:left;vertical-align:top;padding:0.2em 0.5em"'
    table = "".join(
        f"<tr><th {cell}>{name}</th><td {cell}>{escape(text)}</td></tr>" for name, text in rows
    )
    parts = (result.channels or (result,))[:_MOST_THUMBNAILS]
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:flex-start">'
        f"{''.join(_thumbnail(part.image) for part in parts)}"
        f'<table style="flex:1 1 20em;max-width:44em">{table}</table></div>'
    )


def _thumbnail(image: object) -> str:
    if not isinstance(image, np.ndarray) or image.ndim < 2:
        return ""
    step = -(-max(image.shape[-2:]) // _THUMBNAIL_SIDE)
    plane, title = image[..., ::step, ::step], "The restored image"
    if plane.ndim == 3:
        plane, title = plane.max(axis=0), "Maximum projection of the restored stack"
    return (
        f'<img src="{Scale.showing(plane).picture(plane)}" alt="{title}" title="{title}" '
        f'style="width:{_THUMBNAIL_SIDE}px;height:{_THUMBNAIL_SIDE}px;object-fit:contain;'
        'image-rendering:pixelated">'
    )
