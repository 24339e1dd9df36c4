"""Types shared by every layer."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Region: TypeAlias = tuple[slice, ...]
# A value per pixel, or one number that holds for all of them.
Map: TypeAlias = Array | float


class Sliceable(Protocol):
    """An array that may live on disk or on a cluster and is read a region at a time."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, key: Any, /) -> Any: ...
