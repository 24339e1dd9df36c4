"""A `Field` is accepted wherever a PSF is."""

import dask.array as da
import numpy as np
import pytest

from acquire_deconv import InputError, psf, report, restore
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv._forward.wide import economical
from acquire_deconv.simulate import relative_error
from acquire_deconv.solvers import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::acquire_deconv.RestorationWarning")
SHAPE = 40, 96
FIELD = psf.Field(
    [psf.gaussian(sigma, shape=(15, 15)) for sigma in (0.9, 1.4, (2.2, 1.6))],
    [(0, 0), (0, 48), (0, 95)],
)


@pytest.fixture(scope="module")
def frame():
    """Bars, and their counts from a direct sum with each column's own PSF."""
    y, x = np.indices(SHAPE)
    scene = 20.0 + 2000 * ((x % 12 > 4) & (x % 12 < 9) & (abs(y - 20) < 10))
    light = np.zeros(np.add(SHAPE, 28))
    for column, values in enumerate(np.pad(scene, 7, "edge").T):
        own = FIELD.at((0, column - 7))
        for row, value in enumerate(values):
            light[row : row + 15, column : column + 15] += value * own
    return scene, np.random.default_rng(0).poisson(light[14:-14, 14:-14])


@pytest.mark.parametrize(
    "keywords", [{}, {"weight": 0.005}, {"weight": 0.005, "method": "acquire"}]
)
def test_the_field_restores_far_better_than_its_mean(frame, keywords):
    scene, counts = frame
    errors = [
        relative_error(restore(counts, blur, **keywords).image, scene)
        for blur in (FIELD, FIELD.mean)
    ]
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_it(frame, method):
    scene, counts = frame
    weight = {} if method == "richardson-lucy" else {"weight": 0.005}
    result = restore(counts, FIELD, method=method, max_iter=30, **weight)
    assert relative_error(result.image, scene) < 0.9 * relative_error(counts, scene)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_tiles_have_the_psf_of_their_own_place(frame, boundary):
    counts, keywords = frame[1], {"weight": 0.02, "boundary": boundary}
    whole = restore(counts, FIELD, **keywords).image
    assert relative_error(restore(counts, FIELD, tile=(40, 24), **keywords).image, whole) < 0.02


def test_dask_channels_and_the_report(frame, tmp_path):
    counts = frame[1]
    whole = restore(counts, FIELD, weight=0.02)
    lazy = restore(da.from_array(counts, (40, 48)), FIELD, weight=0.02).image
    assert relative_error(lazy.compute(scheduler="synchronous"), whole.image) < 0.02
    for psfs in (FIELD, [FIELD.mean, FIELD]):
        both = restore(np.stack([counts] * 2), psfs, weight=0.02, channel_axis=0, max_iter=3)
        alone = restore(counts, FIELD, weight=0.02, max_iter=3)
        np.testing.assert_allclose(both.image[1], alone.image)
    report.write(tmp_path / "page.html", whole, counts, FIELD)
    assert "Point spread function" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_wide_field_keeps_each_depth_s_own_haze():
    psfs = [psf.gaussian((0.7, 1, 1), shape=(3, 77, 77)) for _ in range(2)]
    psfs[1] = psfs[1] + psf.gaussian((0.7, 12, 12), shape=(3, 77, 77))
    field, shape = psf.Field(psfs, [(1, 0, 0), (3, 0, 0)]), (5, 81, 81)
    prepared = economical(prepare_psf(field, 3, None), shape)
    assert prepared.haze is not None
    blur = prepared.blur(shape, (0, 0, 0), "open", "f8")
    for depth in (1, 3):
        point = np.zeros(blur.image_shape)
        point[blur.frame][depth, 40, 40] = 1
        image = blur.forward(point)[depth - 1 : depth + 2, 2:-2, 2:-2]
        assert np.abs(image - field.at((depth, 0, 0))).sum() < 0.05


def test_what_does_not_fit_a_field_is_refused(frame):
    with pytest.raises(InputError, match="psf_center does not apply"):
        restore(frame[1], FIELD, psf_center="peak")
    with pytest.raises(InputError, match="2 dimensions and the image has 1"):
        restore(frame[1][0], FIELD)
