import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquire_deconv import InputError, Settings, psf
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv._pipeline.budget import Allowance, parse_memory, parse_tile
from acquire_deconv._pipeline.grid import TileGrid, unwrapped
from acquire_deconv._pipeline.layout import NARROW_HALOS, Workload, lay_out
from acquire_deconv._pipeline.plan import Plan

TV = Settings(weight=0.02, regularizer="tv")
AXIS = st.tuples(st.integers(1, 30), st.integers(1, 30), st.integers(0, 40), st.integers(0, 4))


def model_and_estimator(values, chosen=TV):
    plan = Plan(chosen)
    return plan.forward_model(
        prepare_psf(values, values.ndim, None), np.dtype("f4")
    ), plan.estimator


def halo(values, chosen=TV):
    model, estimator = model_and_estimator(values, chosen)
    return model.halo(estimator.tv_weights())


def volume(shape, sigma=(2, 2, 2)):
    return Workload(shape, [model_and_estimator(psf.gaussian(sigma))])


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(AXIS, min_size=1, max_size=2), st.booleans())
def test_cores_cover_the_image_once_and_lie_where_their_tiles_say(axes, wraps):
    grid = TileGrid(*zip(*axes, strict=True), wraps)
    covered = np.zeros(grid.shape, int)
    for tile in grid:
        covered[tile.core] += 1
        for axis, length in enumerate(grid.shape):
            pixels = np.arange(length)
            read = np.concatenate([pixels[run] for run in unwrapped(tile.read[axis], length)])
            assert len(read) <= grid.largest_block[axis]
            assert list(read[tile.kept[axis]]) == list(pixels[tile.core[axis]])
            assert np.all(np.diff(read) % length == 1 % length)
    assert np.all(covered == 1)


def test_the_halo_follows_the_light_of_the_psf_and_not_its_array():
    tight = psf.gaussian((1.0, 3.0))
    hazy = np.pad(tight, 60) + 1e-9 * np.random.default_rng(0).random(np.add(tight.shape, 120))
    assert halo(hazy) == halo(tight)
    assert halo(tight)[0] < halo(tight)[1]


def test_the_halo_grows_with_a_strong_regulariser_and_with_ringing():
    assert halo(psf.gaussian((2, 2)), Settings(weight=3)) > halo(psf.gaussian((2, 2)))
    assert halo(psf.disk(5), Settings(weight=0.005))[0] > 4 * psf.disk(5).shape[0]


def test_a_weakly_regularised_stack_gets_wider_halos_only_if_its_psf_has_haze():
    lens = psf.Microscope(na=1.2, wavelength=520, immersion_index=1.33)
    hazy, clean = psf.widefield(lens, (0.3, 0.1, 0.1), shape=(15, 31, 31)), psf.gaussian((3, 3, 3))
    assert halo(hazy, Settings())[-1] > 1.4 * halo(hazy)[-1]
    assert halo(clean, Settings())[-1] < 1.2 * halo(clean)[-1]


@pytest.mark.parametrize("planes", [48, 480, 48_000])
def test_tiles_fit_the_allowance_whatever_the_size(planes):
    work = volume((planes, 1024, 1024))
    grid, notes = lay_out(work, None, Allowance(700_000_000))
    assert 350e6 < work.bytes_for(grid) <= 700e6
    assert work.overhead(grid) < 3.5
    assert not notes


def test_what_fits_is_left_whole_unless_a_cluster_wants_work():
    work = volume((100, 2048, 2048))
    assert len(lay_out(work, None, Allowance(10**12))[0]) == 1
    assert len(lay_out(work, None, Allowance(10**12, spread=True))[0]) > 4


def test_halos_shrink_only_with_a_warning_and_then_the_run_is_refused():
    work = volume((500, 1000, 1000), (4, 4, 4))
    seen = []
    for size in np.geomspace(1e9, 1e7, 12):
        try:
            seen.append(tuple(lay_out(work, None, Allowance(int(size)))[1]))
        except InputError as error:
            seen.append("need at least" in str(error))
    assert list(dict.fromkeys(seen)) == [(), (NARROW_HALOS,), True]


def test_tiles_that_are_nearly_all_halo_are_pointed_out():
    work, room = volume((100, 100, 100)), Allowance(10**12)
    assert "times the work" in lay_out(work, (8, 8, 8), room)[1][0]
    assert not lay_out(work, (50, 50, 50), room)[1]


@pytest.mark.parametrize(
    ("given", "size"), [("2GB", 2e9), ("1.5 gib", 1.5 * 2**30), ("500M", 5e8), (4096, 4096)]
)
def test_sizes_are_read(given, size):
    assert parse_memory(given) == size


@pytest.mark.parametrize("given", ["8", "lots", "-1GB", "0GB", "1,5GB", 0, True, np.inf, [1]])
def test_other_sizes_are_refused(given):
    with pytest.raises(InputError, match="memory must be a size"):
        parse_memory(given)


def test_a_tile_is_one_length_or_the_last_ones():
    assert parse_tile(64, (20, 100, 100)) == (20, 64, 64)
    assert parse_tile(np.array([8, 16]), (20, 100, 100)) == (20, 8, 16)
    for bad in (0, 2.5, "64", (), (8, 8, 8, 8), (8, -1)):
        with pytest.raises(InputError, match="tile"):
            parse_tile(bad, (20, 100, 100))
