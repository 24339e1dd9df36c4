"""How much memory a restoration needs, and how much there is."""

from math import prod
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from acquire_deconv._kernels.butterflies import fast_length
from acquire_deconv._kernels.fourier import spectrum_shape
from acquire_deconv._types import Shape

_FIXED_BYTES = 40 << 20  # the sample that the plan and the stopping rule keep
_CONTROL_GROUPS = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def estimate_bytes(
    shape: Shape,
    psf_shape: Shape,
    dtype: DTypeLike = np.float32,
    regularizer: str = "auto",
    boundary: str = "open",
    method: str = "auto",
) -> int:
    """An upper estimate of what restoring one block allocates, the block itself included."""
    padded = tuple(n + k - 1 for n, k in zip(shape, psf_shape, strict=True))
    period = (1,) * (3 - len(shape)) + tuple(fast_length(length) for length in padded)
    slopes, bends = len(shape), len(shape) * (len(shape) + 1) // 2
    fields = 1 + slopes if regularizer == "tgv" else 1
    duals = {
        "tv": slopes + 1,
        "roughness": slopes + 3,
        "hessian": bends + 1,
        "tgv": slopes + bends + 2,
    }
    images = 3 * fields + 3 + duals.get(regularizer, bends + 5)
    if method != "auto":
        images += 8 * fields + 2 * slopes
    unknowns = prod(padded if boundary == "open" else shape)
    extension = 0 if boundary == "open" else prod(padded)
    floats = images * unknowns + 8 * prod(shape) + 2 * prod(spectrum_shape(period)) + extension
    return floats * np.dtype(dtype).itemsize + _FIXED_BYTES


def available_bytes() -> int:
    """The memory that this process can still take, within its container's limit."""
    import psutil

    return min([int(psutil.virtual_memory().available), *_container_room()])


def _container_room(root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """What is left under each control group that holds this process (Linux, versions 1 and 2)."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    own = {Path(line.split(":", 2)[2].lstrip("/")) for line in lines} | {Path()}
    room = []
    for group in own.union(*(path.parents for path in own)):
        for controller, limit, usage, cache in _CONTROL_GROUPS:
            folder = root / controller / group
            try:
                free = int((folder / limit).read_text()) - int((folder / usage).read_text())
                statistics = dict(
                    row.split() for row in (folder / "memory.stat").read_text().splitlines()
                )
            except (OSError, ValueError):  # absent, or "max"
                continue
            room.append(max(free + int(statistics.get(cache, 0)), 0))
    return room
