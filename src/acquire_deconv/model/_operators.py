"""Linear operators from an image to its expected data."""

from abc import ABC, abstractmethod
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from acquire_deconv._errors import InputError
from acquire_deconv._types import Array, Map, Shape
from acquire_deconv.model._checks import lengths, precision, real_array


class Operator(ABC):
    """A nonnegative linear map A. Use `Convolution` or `MatrixOperator`.

    An operator holds working memory, so give each thread its own.

    Attributes
    ----------
    image_shape, data_shape
        The shapes of x and of A x.
    dtype
        The precision it computes in.
    frame
        Slices that cut the observed part out of x.
    """

    _is_local = False  # whether each datum sees the pixels round its own place
    _is_compiled = False  # whether kernels do all its work, so that they can be repeated
    _periodic = False  # whether the image's differences wrap round

    def __init__(self, image_shape: Shape, data_shape: Shape, dtype: DTypeLike) -> None:
        self.image_shape = lengths("image_shape", image_shape)
        self.data_shape = lengths("data_shape", data_shape)
        self.dtype = precision(dtype)
        self.frame = tuple(slice(0, length) for length in self.image_shape)
        if not 1 <= len(self.image_shape) <= 3:
            raise InputError(f"the image needs 1 to 3 axes, not {self.image_shape}")

    def forward(self, image: ArrayLike, out: Array | None = None) -> Array:
        """A x."""
        source = self._checked("image", image, self.image_shape)
        target = self._target(out, self.data_shape, source)
        self._forward(source, target)
        return target

    def adjoint(self, data: ArrayLike, out: Array | None = None) -> Array:
        """Aᵀ y."""
        source = self._checked("data", data, self.data_shape)
        target = self._target(out, self.image_shape, source)
        self._adjoint(source, target)
        return target

    @abstractmethod
    def _forward(self, image: Array, out: Array) -> None: ...

    @abstractmethod
    def _adjoint(self, data: Array, out: Array) -> None: ...

    def _sensitivity(self, weights: Map, out: Array, work: Array) -> Map:
        """Aᵀ weights: how much of each pixel's light is counted. ``work`` has the data's shape."""
        work[...] = weights
        return np.maximum(self.adjoint(work, out), 0, out=out)

    def _counted_light(self, weights: Map) -> float:
        """The weighted total of the data of a flat image of ones."""
        return float(np.sum(weights * self.forward(np.ones(self.image_shape)), dtype=np.float64))

    def _counted_share(self, weights: Map) -> float | None:
        """The share of an image's total that is counted, if that does not depend on the image."""
        return None

    def _as_image(self, data: Array) -> Array | None:
        """Values on the data's grid as an image; None if the two grids are unrelated."""
        return None

    def _checked(self, name: str, value: ArrayLike, shape: Shape) -> Array:
        array = real_array(name, value)
        if array.shape != shape:
            raise InputError(f"{name} has shape {array.shape}, but the operator needs {shape}")
        return np.ascontiguousarray(array, self.dtype)

    def _target(self, out: Array | None, shape: Shape, source: Array) -> Array:
        if out is None:
            return np.empty(shape, self.dtype)
        if out.shape != shape or out.dtype != self.dtype or not out.flags.carray:
            raise InputError(f"out must be a writable, contiguous {self.dtype} array of {shape}")
        if np.may_share_memory(out, source):
            raise InputError("out must not overlap the input")
        return out


class MatrixOperator(Operator):
    """Any nonnegative matrix: dense, SciPy sparse, or a SciPy or PyLops ``LinearOperator``.

    Parameters
    ----------
    matrix
        Maps the flattened image (row by row) to the flattened data.
    image_shape
        The shape on which the regulariser takes differences.
    data_shape
        By default a vector.
    dtype
        float32 or float64.
    """

    def __init__(
        self,
        matrix: Any,
        image_shape: Shape,
        data_shape: Shape | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import aslinearoperator

        if isinstance(matrix, np.ndarray) or sparse.issparse(matrix):
            entries = matrix.tocsr().data if sparse.issparse(matrix) else matrix
            if entries.dtype.kind == "c" or not np.all((entries >= 0) & np.isfinite(entries)):
                raise InputError("matrix must have finite, real entries, none negative")
        try:
            self._matrix = aslinearoperator(matrix)
        except (TypeError, ValueError) as error:
            raise InputError("matrix must be a 2-D array, sparse or a LinearOperator") from error
        super().__init__(image_shape, data_shape or self._matrix.shape[:1], dtype)
        if self._matrix.shape != (prod(self.data_shape), prod(self.image_shape)):
            raise InputError(
                f"matrix has shape {self._matrix.shape}, which does not map an image of "
                f"{self.image_shape} to data of {self.data_shape}"
            )

    def _forward(self, image: Array, out: Array) -> None:
        out.reshape(-1)[:] = self._matrix.matvec(image.reshape(-1))

    def _adjoint(self, data: Array, out: Array) -> None:
        out.reshape(-1)[:] = self._matrix.rmatvec(data.reshape(-1))
