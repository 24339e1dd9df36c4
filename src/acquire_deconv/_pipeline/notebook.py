"""The compact view of a result that Jupyter shows."""

from collections.abc import Sequence
from html import escape

import numpy as np

from acquire_deconv._pipeline.picture import Scale

_THUMBNAIL_SIDE = 224
_MOST_THUMBNAILS = 4


def compact_view(images: Sequence[object], rows: Sequence[tuple[str, str]]) -> str:
    """Thumbnails beside a few lines of text. A lazy image is not computed."""
    cell = 'style="text-align:left;vertical-align:top;padding:0.2em 0.5em"'
    table = "".join(
        f"<tr><th {cell}>{name}</th><td {cell}>{escape(text)}</td></tr>" for name, text in rows
    )
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:flex-start">'
        f"{''.join(map(_thumbnail, images[:_MOST_THUMBNAILS]))}"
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
