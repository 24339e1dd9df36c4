"""Operators against SciPy's direct sums, and against their adjoints."""

import pickle
from functools import reduce
from math import inf
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, sparse
from scipy.sparse.linalg import aslinearoperator

from acquire_deconv import InputError
from acquire_deconv.model import Convolution, MatrixOperator

PADDING = {"periodic": "wrap", "reflect": "symmetric"}
BOUNDARIES = ("open", *PADDING)
KINDS = ("dense", "separable", "sparse")


@pytest.fixture(scope="module", params=[0, inf], ids=["FFT", "direct"])
def either_way(request):
    with patch("acquire_deconv.model._convolution._COST_OF_FFT", request.param):
        yield


def direct(image, psf, center, boundary):
    if boundary != "open":
        widths = [(size - 1 - c, c) for size, c in zip(psf.shape, center, strict=True)]
        image = np.pad(image, widths, PADDING[boundary])
    return signal.convolve(image, psf, "valid", "direct")


def assert_adjoint(operator, random):
    x, y = random.standard_normal(operator.image_shape), random.standard_normal(operator.data_shape)
    left, right = np.vdot(operator.forward(x), y), np.vdot(x, operator.adjoint(y))
    assert left == pytest.approx(right, abs=1e3 * float(np.finfo(operator.dtype).eps) * x.size**0.5)


@st.composite
def blurs(draw):
    """Odd and even sizes, axes of length 1, any centre, and PSFs larger than the data."""
    ndim = draw(st.integers(1, 3))
    shape = [draw(st.integers(1, most)) for most in (6, 37, 37)[-ndim:]]
    sizes = [draw(st.integers(1, most)) for most in (4, 6, 9)[-ndim:]]
    center = [draw(st.integers(0, size - 1)) for size in sizes]
    random, kind = np.random.default_rng(sizes), draw(st.sampled_from(KINDS))
    psf = random.random(sizes)
    if kind == "separable":
        psf = reduce(np.multiply.outer, [random.random(size) for size in sizes])
    elif kind == "sparse":
        psf *= psf >= np.quantile(psf, 0.7)
    return psf / psf.sum(), tuple(shape), center


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("boundary", BOUNDARIES)
@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(blurs(), st.sampled_from([np.float32, np.float64]))
def test_convolution_is_the_direct_sum_and_has_its_adjoint(boundary, blur, dtype):
    (psf, shape, center), random = blur, np.random.default_rng(0)
    operator = Convolution(psf, shape, boundary, center, dtype)
    image = random.random(operator.image_shape)
    blurred = operator.forward(image)
    assert (blurred.shape, blurred.dtype) == (shape, dtype)
    expected = direct(image, psf, center, boundary)
    np.testing.assert_allclose(blurred, expected, rtol=0, atol=30 * np.finfo(dtype).eps)
    assert_adjoint(operator, random)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "sizes"), [((700, 811), (5, 8)), ((21, 150, 180), (2, 3, 4))])
def test_an_image_that_is_shared_among_threads(boundary, shape, sizes):
    random = np.random.default_rng(0)
    psf = reduce(np.multiply.outer, [random.random(size) for size in sizes])
    operator = Convolution(psf, shape, boundary)
    image = random.random(operator.image_shape)
    widths = [(size - 1 - size // 2, size // 2) for size in sizes]
    padded = image if boundary == "open" else np.pad(image, widths, PADDING[boundary])
    assert np.abs(operator.forward(image) - signal.oaconvolve(padded, psf, "valid")).max() < 1e-11
    assert_adjoint(operator, random)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("sizes", [(3, 5), (4, 2), (3, 4)])
def test_a_point_becomes_the_psf_with_its_middle_on_the_point(boundary, sizes):
    psf = 1.0 + np.arange(np.prod(sizes)).reshape(sizes)
    operator = Convolution(psf, (11, 12), boundary)
    image, expected = np.zeros(operator.image_shape), np.zeros((11, 12))
    image[operator.frame][5, 6] = 1
    top, left = 5 - sizes[0] // 2, 6 - sizes[1] // 2
    expected[top : top + sizes[0], left : left + sizes[1]] = psf
    np.testing.assert_allclose(operator.forward(image), expected, atol=1e-12)


def test_a_long_signal_and_a_nearly_separable_psf():
    random = np.random.default_rng(0)
    nearly = np.outer([1, 2, 1], [1, 3, 1]) + 1e-10 * np.eye(3)
    for psf, shape in ((random.random(40), (70_001,)), (nearly, (9, 9))):
        image = random.random(shape)
        expected = direct(image, psf, np.array(psf.shape) // 2, "reflect")
        assert np.abs(Convolution(psf, shape, "reflect").forward(image) - expected).max() < 1e-13


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, sparse.coo_array, aslinearoperator])
def test_a_matrix_acts_on_the_flattened_image(kind):
    random = np.random.default_rng(0)
    matrix, image = random.random((10, 12)), random.random((3, 4))
    operator = MatrixOperator(kind(matrix), (3, 4), (2, 5))
    np.testing.assert_allclose(operator.forward(image).ravel(), matrix @ image.ravel())
    assert_adjoint(operator, random)


@pytest.mark.parametrize(
    "operator",
    [Convolution([1, 2, 4], (6,), "reflect", [0], np.float32), MatrixOperator(np.tri(4, 6), (6,))],
)
def test_an_operator_can_be_pickled_after_use(operator):
    before = operator.forward(np.arange(6))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(operator)).forward(range(6)), before)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Convolution([1, -0.1], (4,)), "psf must be finite, not negative"),
        (lambda: Convolution([np.nan], (4,)), "psf must be finite"),
        (lambda: Convolution([[1]], (4,)), "psf has 2 axes"),
        (lambda: Convolution([1, 1], (4,), center=[2]), "center"),
        (lambda: Convolution([1], (4,), "zero"), "boundary"),
        (lambda: Convolution([1, 1], (0,)), "shape"),
        (lambda: Convolution([1], (4.5,)), "shape"),
        (lambda: Convolution([1], (4,), dtype=int), "dtype"),
        (lambda: Convolution([1, 1], (4,)).forward(np.ones(4)), r"image has shape \(4,\)"),
        (lambda: Convolution([1], (4,)).forward(np.ones(4), np.ones(8)[::2]), "out must"),
        (lambda: Convolution([1], (4,)).adjoint(np.ones(4), np.ones(4, "f4")), "out must"),
        (lambda: Convolution([1], (4,)).forward(*[np.ones(4)] * 2), "overlap"),
        (lambda: MatrixOperator(-np.eye(4), (4,)), "none negative"),
        (lambda: MatrixOperator(np.eye(4), (5,)), "does not map"),
        (lambda: MatrixOperator("blur", (4,)), "matrix must be"),
    ],
)
def test_bad_arguments_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
