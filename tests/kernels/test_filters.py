"""The short filters, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv._kernels.filters import running_mean, three_taps


@pytest.mark.parametrize("shape", [(1,), (2,), (37,), (5, 1), (3, 1100), (4, 2, 9)])
def test_each_axis_is_filtered_with_mirrored_edges(shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    for axis in range(len(shape)):
        expected = ndimage.correlate1d(values, [0.2, 0.6, 0.2], axis)
        np.testing.assert_allclose(three_taps(values, axis, 0.2), expected, atol=1e-6)
        for size in (2, 3, 15):
            expected = ndimage.uniform_filter1d(values, size, axis)
            np.testing.assert_allclose(running_mean(values, axis, size), expected, atol=1e-6)
