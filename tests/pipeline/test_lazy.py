import numpy as np
import pytest

from acquire_deconv import InputError, RestorationWarning, psf, restore

da = pytest.importorskip("dask.array", reason="needs the dask extra")
tiles = pytest.importorskip("acquire_deconv._pipeline.lazy")
BLUR = psf.gaussian((1.2, 1.2))


@pytest.mark.parametrize("boundary", ["open", "periodic", "reflect"])
def test_a_dask_array_gives_what_an_array_gives(noise, boundary):
    image, exposure = noise(2, 70, 83), np.linspace(1, 2, 70)[:, None]
    keywords = {"weight": 0.1, "tile": 40, "channel_axis": 0, "boundary": boundary}
    keywords["background"] = np.linspace(0, 9, 83)
    chunked = da.from_array(image, (1, 9, 50))
    lazy = restore(chunked, BLUR, exposure=da.from_array(exposure, 30), **keywords).image
    assert isinstance(lazy, da.Array)
    assert (lazy.chunks, lazy.dtype) == (((1, 1), (40, 30), (40, 40, 3)), np.float32)
    eager = restore(image, BLUR, exposure=exposure, **keywords).image
    np.testing.assert_array_equal(lazy.compute(), eager)


def test_only_the_tiles_that_are_asked_for_are_restored(monkeypatch):
    solved, solve = [], tiles.restore_tile
    monkeypatch.setattr(
        tiles, "restore_tile", lambda *a: solved.append(a[0].image.shape) or solve(*a)
    )
    huge = da.full((20_000, 20_000), 50, dtype=np.uint16, chunks=1000)
    result = restore(huge, BLUR, weight=0.1, tile=250)
    assert (solved, result.converged, result.iterations) == ([], False, 0)
    np.testing.assert_allclose(result.image[9000:9010, 510:520].compute(), 50, rtol=0.01)
    assert len(solved) == 1


def test_what_goes_wrong_later_names_its_tile(noise):
    image = noise(40, 80).astype(np.float32)
    image[5, 70] = np.nan
    lazy = restore(da.from_array(image), BLUR, weight=0.1, tile=40).image
    with pytest.warns(RestorationWarning, match=r"tile 2 of 2 \[0:40, 40:80\]: 1 NaN"):
        assert np.isfinite(lazy.compute()).all()


def test_what_cannot_be_lazy_is_refused(noise):
    image = da.from_array(noise(40, 40))
    with pytest.raises(InputError, match="callback"):
        restore(image, BLUR, weight=0.1, callback=print)
    with pytest.raises(InputError, match="unknown size"):
        restore(image[image[:, 0] > 50], BLUR, weight=0.1)
    with pytest.raises(InputError, match="real numbers"):
        restore(image.astype(complex), BLUR, weight=0.1)
