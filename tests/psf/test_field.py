"""A PSF that varies with position, and its operator."""

import pickle

import numpy as np
import pytest

from acquire_deconv import InputError
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv.psf import Field, fwhm, gaussian, moffat


def random_field(rng, shape, counts):
    nodes = [np.sort(rng.uniform(-3, 12, count)) for count in counts]
    positions = rng.permutation(np.stack(np.meshgrid(*nodes), -1).reshape(-1, len(shape)))
    psfs = rng.random((len(positions), *shape)) ** 3
    return Field(psfs, positions, tolerance=0), psfs, positions


def blur_of(field, shape, boundary):
    return prepare_psf(field, len(shape), None).blur(shape, (0,) * len(shape), boundary, "f8")


def direct_sum(field, image, operator):
    """Spread each pixel by its own PSF."""
    out = np.zeros(operator.data_shape)
    start = [part.start for part in operator.frame]
    for index in np.ndindex(image.shape):
        place = np.subtract(index, start)
        for tap, share in np.ndenumerate(field.at(place)):
            target = place + tap - np.array(field.mean.shape) // 2
            if operator.boundary == "periodic":
                target %= out.shape
            if (target >= 0).all() and (target < out.shape).all():
                out[tuple(target)] += share * image[index]
    return out


CASES = [((4,), (3,), (11,)), ((3, 4), (2, 3), (7, 9)), ((3, 2, 3), (3, 1, 1), (5, 3, 4))]


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize(("psf_shape", "counts", "shape"), CASES)
def test_the_blur_is_the_direct_sum_with_a_psf_for_every_pixel(psf_shape, counts, shape, boundary):
    rng = np.random.default_rng(0)
    field = random_field(rng, psf_shape, counts)[0]
    operator = pickle.loads(pickle.dumps(blur_of(field, shape, boundary)))
    image = rng.random(operator.image_shape)
    expected = direct_sum(field, image, operator)
    np.testing.assert_allclose(operator.forward(image), expected, atol=1e-10)


@pytest.mark.parametrize("boundary", ["open", "periodic", "reflect"])
@pytest.mark.parametrize(("psf_shape", "counts", "shape"), [*CASES, ((33, 35), (2, 2), (20, 24))])
def test_the_adjoint_is_exact(psf_shape, counts, shape, boundary):
    rng = np.random.default_rng(1)
    operator = blur_of(random_field(rng, psf_shape, counts)[0], shape, boundary)
    x, y = rng.normal(size=operator.image_shape), rng.normal(size=shape)
    assert np.vdot(operator.forward(x), y) == pytest.approx(np.vdot(x, operator.adjoint(y)))


def test_the_given_psfs_come_back_and_are_mixed_linearly_between():
    field, psfs, positions = random_field(np.random.default_rng(2), (5, 4), (3, 2))
    for psf, position in zip(psfs, positions, strict=True):
        np.testing.assert_allclose(field.at(position), psf / psf.sum(), atol=1e-10)
    pair = Field([[1, 0, 0], [0, 0, 4]], [[10], [20]])
    assert [pair.at([x])[0] for x in (-5, 10, 12.5, 99)] == pytest.approx([1, 1, 0.75, 0])


@pytest.mark.parametrize("scattered", [False, True])
def test_smooth_seeing_needs_few_basis_psfs_and_stays_a_psf_everywhere(scattered):
    def truth(position):
        return moffat(3 + np.dot(position, (0.01, 0.005)), shape=(25, 25))

    rng = np.random.default_rng(3)
    positions = 25.0 * np.argwhere(np.ones((5, 5))) + scattered * rng.uniform(-5, 5, (25, 2))
    field = Field([truth(position) for position in positions], positions)
    assert len(field.basis) <= 4
    for position in rng.uniform(0, 100, (20, 2)):
        assert np.abs(field.at(position) - truth(position)).sum() < 0.015
    operator = blur_of(field, (100, 100), "periodic")
    np.testing.assert_allclose(operator.adjoint(np.ones((100, 100))), 1)
    assert operator.forward(np.pad([[1.0]], (0, 99))).min() > -1e-12


def test_one_psf_everywhere_is_one_basis_psf():
    assert len(Field([gaussian(1.5)] * 3, [(0, 0), (9, 0), (4, 4)]).basis) == 1


def test_a_field_is_saved_and_read(tmp_path):
    field = random_field(np.random.default_rng(4), (5, 4), (3, 2))[0]
    field.save(path := tmp_path / "field.npz")
    np.testing.assert_array_equal(Field.load(path).at((3, 4)), field.at((3, 4)))
    with pytest.raises(InputError, match="exists"):
        field.save(path)
    entries = dict(np.load(path))
    for change, cause in [
        ({"format_version": 2}, "upgrade"),
        ({"weights": 2 * entries["weights"]}, "sum to 1"),
        ({"nodes0": entries["nodes0"][::-1]}, "rise"),
        ({"basis": entries["basis"][1:]}, "shapes"),
    ]:
        np.savez(path, **entries | change)
        with pytest.raises(InputError, match=cause):
            Field.load(path)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="not a whole file"):
        Field.load(path)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Field([[1, 2], [1]], [[0], [1]]), "one shape"),
        (lambda: Field([[1, 2]], [[0, 1]]), "one row of 1"),
        (lambda: Field([[1, 2]] * 2, [[0], [0]]), "same position"),
        (lambda: Field([[1, -1]], [[0]]), "negative"),
        (lambda: Field([[1, np.nan]], [[0]]), "NaN"),
        (lambda: Field([np.eye(2)] * 3, [(0, 0), (1, 1), (2, 2)]), "slanting line"),
        (lambda: Field([[1, 2]], [[0]]).at((0, 0)), "needs 1 number"),
        (lambda: fwhm(Field([[1, 2]], [[0]])), "one PSF, not a Field"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
