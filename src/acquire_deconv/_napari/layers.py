"""Read what a napari layer says of its image, and place a restored layer on top of it."""

from typing import Any

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._types import Region, Shape
from acquire_deconv.io._image import SPATIAL_AXES

RECORD = "acquire-deconv"  # the key in a restored layer's metadata

_LETTERS = {"time": "T", "channel": "C", "channels": "C", **{a.lower(): a for a in "TCZYX"}}
_UNNAMED = "TCZYX"


def pixels(layer: Any) -> Any:
    """The layer's data at full resolution, not yet read."""
    return layer.data[0] if layer.multiscale else layer.data


def axes_of(layer: Any) -> str:
    """One letter for each axis but colour: from the layer's labels, or else the usual order."""
    named = [_LETTERS.get(str(label).lower(), "") for label in layer.axis_labels]
    spare = [letter for letter in _UNNAMED if letter not in named]
    if layer.rgb and "C" in spare:
        spare.remove("C")
    return "".join(letter or (spare.pop() if spare else "?") for letter in named[::-1])[::-1]


def voxel_size(layer: Any, axes: str) -> dict[str, float]:
    """The scale of each spatial axis, in µm if its unit is a length; none if it was never set."""
    steps, calibrated = {}, False
    for letter, step, unit in zip(axes, layer.scale, layer.units, strict=False):
        if letter in SPATIAL_AXES:
            is_length = unit.is_compatible_with("micrometer")
            size = abs(float(step))
            steps[letter] = float((size * unit).m_as("micrometer")) if is_length else size
            calibrated |= is_length or size != 1
    return {letter: steps[letter] for letter in SPATIAL_AXES if calibrated and letter in steps}


def displayed_place(viewer: Any, layer: Any) -> Shape:
    """The index along each axis at which the sliders stand."""
    place = np.rint(layer.world_to_data(viewer.dims.point)).astype(int)
    return tuple(np.clip(place, 0, np.array(pixels(layer).shape[: layer.ndim]) - 1).tolist())


def visible_region(viewer: Any, layer: Any) -> Region:
    """What the canvas shows: one index along a slider, and the range in view along the rest."""
    dims, camera = viewer.dims, viewer.scene.camera
    shape, extra = pixels(layer).shape, dims.ndim - layer.ndim
    # The layer's own corner_pixels tell what of a pyramid is loaded, which can be far more.
    corners = np.tile(np.array(dims.point, float), (4, 1))
    reach = np.array(viewer.canvas.viewbox_size(viewer.layers)) / (2 * camera.zoom)
    signs = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    corners[:, list(dims.displayed[-2:])] = camera.center[-2:] + signs * reach
    places = np.rint([layer.world_to_data(corner) for corner in corners]).astype(int)
    region = [slice(index, index + 1) for index in displayed_place(viewer, layer)]
    for axis in (axis - extra for axis in dims.displayed if axis >= extra):
        start, stop = max(places[:, axis].min(), 0), min(places[:, axis].max() + 1, shape[axis])
        if dims.ndisplay == 3:
            start, stop = 0, shape[axis]
        if start >= stop:
            raise InputError("no part of the image is in view")
        region[axis] = slice(int(start), int(stop))
    return tuple(region)


def appearance(layer: Any, region: Region) -> dict[str, Any]:
    """The keywords that make a new layer look like this one and lie on a region of it."""
    corner = [part.start for part in region[: layer.ndim]]
    moved = np.subtract(layer.data_to_world(corner), layer.data_to_world([0] * layer.ndim))
    shared = "scale", "rotate", "shear", "units", "axis_labels", "rgb", "colormap", "gamma"
    return {name: getattr(layer, name) for name in shared} | {
        "translate": layer.translate + np.linalg.solve(layer.affine.linear_matrix, moved),
        "affine": layer.affine.affine_matrix,
        "contrast_limits": tuple(layer.contrast_limits),
    }
