import threading
import tracemalloc

import numpy as np
import pytest

from acquire_deconv import InputError, RestorationWarning, io, psf, restore
from acquire_deconv._kernels import parallel
from acquire_deconv._pipeline import budget, tiles

BLUR = psf.gaussian((1.5, 1.5))
SKEWED = np.outer([1, 4, 6, 2], [1, 3, 6, 4, 2.0])


def apart(tiled, whole, where=...):
    return np.linalg.norm((tiled - whole)[where]) / np.linalg.norm(whole[where])


def seams(shape, tile):
    """The two pixels on each side of every cut."""
    axes = zip(np.indices(shape), tile, shape, strict=True)
    return np.any([((i + 2) % t < 4) & (i >= 2) & (i < n - 2) for i, t, n in axes], axis=0)


@pytest.mark.parametrize(
    ("shape", "tile", "blur", "keywords"),
    [
        ((700,), (128,), psf.gaussian((2.0,)), {"weight": 0.05}),
        ((150, 170), (64, 64), BLUR, {"weight": 0.02}),
        ((150, 170), (64, 64), BLUR, {"weight": 0.02, "regularizer": "hessian"}),
        ((150, 170), (64, 64), BLUR, {}),
        ((150, 170), (80, 90), psf.moffat(4, 2.5), {"weight": 0.02}),
        ((100, 120), (100, 50), SKEWED, {"weight": 0.02, "boundary": "periodic"}),
        ((100, 120), (50, 50), SKEWED, {"weight": 0.02, "boundary": "reflect"}),
        ((48, 64, 64), (24, 32, 32), psf.gaussian((1.5, 1, 1)), {"weight": 0.02}),
    ],
)
def test_tiles_match_the_whole_with_bright_sources_on_the_seams(stars, shape, tile, blur, keywords):
    image = stars(shape, tile, blur)
    if keywords:  # the default stop would add its own 1%
        keywords = keywords | {"tol": 0, "max_iter": 12}
    whole, tiled = restore(image, blur, **keywords), restore(image, blur, tile=tile, **keywords)
    assert tiled.settings == whole.settings
    assert 0 < apart(tiled.image, whole.image) < 0.005
    assert apart(tiled.image, whole.image, seams(shape, tile)) < 0.01


def test_the_halo_holds_the_ringing_of_a_bright_defocused_image(stars):
    image = stars((40, 260), (40, 130), psf.disk(4), brightness=100)
    whole = restore(image, psf.disk(4))
    tiled = restore(image, psf.disk(4), settings=whole.settings, tile=130)
    assert 0 < apart(tiled.image, whole.image) < 0.005


def test_by_default_tiles_stop_within_a_per_cent_of_the_whole_images_minimiser(stars):
    blur = psf.moffat(4, 2.5)
    image = stars((150, 170), (80, 90), blur)
    best = restore(image, blur, weight=0.02, tol=0, max_iter=100)
    tiled = restore(image, blur, weight=0.02, tile=(80, 90))
    assert tiled.converged
    assert apart(tiled.image, best.image) < 0.01
    assert apart(tiled.image, best.image, seams(image.shape, (80, 90))) < 0.01


def test_the_objective_leaves_out_the_halos_share(noise):
    whole, tiled = (restore(noise(120, 120), BLUR, weight=0.1, tile=t) for t in (None, 40))
    assert tiled.objective == pytest.approx(whole.objective, rel=0.03)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_maps_and_masks_follow_their_tiles_and_defects_count_once(stars, boundary):
    image = stars((100, 110), (50, 50), BLUR).astype(np.float32)
    image[49, 48:52] = np.nan
    masked = np.ma.masked_array(image, np.eye(100, 110, dtype=bool)[::-1] & np.isfinite(image))
    maps = {"background": np.linspace(0, 15, 110), "exposure": np.linspace(1, 2, 100)[:, None]}
    keywords = {"weight": 0.05, "boundary": boundary, **maps}
    with pytest.warns(RestorationWarning, match="^4 NaN"):
        whole = restore(masked, BLUR, **keywords)
    with pytest.warns(RestorationWarning, match="^4 NaN"):
        tiled = restore(masked, BLUR, tile=50, **keywords)
    assert apart(tiled.image, whole.image) < 0.005


def test_a_mosaics_empty_tiles_are_announced(noise):
    image = noise(40, 240).astype(np.float32)
    image[:, 100:] = np.nan
    with pytest.warns(RestorationWarning) as caught:
        result = restore(image, BLUR, weight=0.1, tile=60)
    assert "2 tiles hold no usable pixel" in str(caught[-1].message)
    assert result.image[:, :100].mean() == pytest.approx(50, rel=0.02)


def test_the_budget_bounds_what_is_allocated(noise):
    image = noise(900, 900)
    restore(image[:64, :64], BLUR, weight=0.1, max_iter=1, tile=32)  # imports
    tracemalloc.start()
    result = restore(image, BLUR, weight=0.1, max_iter=2, memory="30MB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "tiles" in result.reason
    assert peak < 30e6 + result.image.nbytes


def test_too_little_free_memory_means_tiles_or_a_refusal_with_the_estimate(noise, monkeypatch):
    monkeypatch.setattr(budget, "available_bytes", lambda: 12_000_000)
    assert "tiles" in restore(noise(500, 500), BLUR, weight=0.1, max_iter=1).reason
    with pytest.raises(InputError, match=r"conserve_flux .* cannot be tiled.* needs [\d.]+ MB"):
        restore(noise(500, 500), BLUR, weight=0.1, conserve_flux=True)
    with pytest.raises(InputError, match=r"a tile of 400 × 400 .* needs [\d.]+ MB"):
        restore(noise(500, 500), BLUR, weight=0.1, tile=400)
    with pytest.raises(InputError, match="the result needs 400 MB"):
        restore(np.broadcast_to(np.uint8(1), (10_000, 10_000)), BLUR, weight=0.1)


def test_a_flux_constraint_is_refused_only_if_there_are_tiles(noise):
    with pytest.raises(InputError, match=r"conserve_flux .* cannot be tiled"):
        restore(noise(40, 40), BLUR, weight=0.1, conserve_flux=True, tile=20)
    assert restore(noise(40, 40), BLUR, weight=0.1, conserve_flux=True, tile=64).converged


def test_threads_are_shared_and_do_not_change_the_result(noise, monkeypatch):
    seen, solve = set(), tiles.restore_tile

    def watched(*arguments):
        seen.add((threading.get_ident(), parallel._thread_limit.get()))
        return solve(*arguments)

    monkeypatch.setattr(tiles, "restore_tile", watched)
    shared = restore(noise(90, 90), BLUR, weight=0.1, tile=30, threads=4)
    assert len(seen) > 1
    assert sum(limit for _, limit in seen) <= 4
    seen.clear()
    in_turn = restore(noise(90, 90), BLUR, weight=0.1, tile=30, threads=4, callback=lambda _: None)
    assert seen == {(threading.get_ident(), 4)}
    np.testing.assert_array_equal(in_turn.image, shared.image)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_tile_that_fails_is_named(noise, monkeypatch, threads):
    image, solve = noise(60, 120), tiles.restore_tile
    image[-1, -1] = 999

    def fails_at_the_corner(block, *others):
        if block.image.max() == 999:
            raise FloatingPointError("overflow")
        return solve(block, *others)

    monkeypatch.setattr(tiles, "restore_tile", fails_at_the_corner)
    with pytest.raises(RuntimeError, match=r"tile 2 of 2 \[0:60, 60:120\] failed: .*overflow"):
        restore(image, BLUR, weight=0.1, tile=60, threads=threads)


def test_a_callback_stops_every_tile(noise):
    calls = []
    result = restore(
        noise(60, 60), BLUR, weight=0.1, tile=30, callback=lambda i: not calls.append(i)
    )
    assert (len(calls), result.iterations, result.converged) == (1, 1, False)
    assert result.reason.startswith("4 of 4 tiles of 30 × 30 did not converge")


def test_an_array_in_a_file_is_read_a_tile_at_a_time(noise, tmp_path, monkeypatch):
    image = noise(1100, 1000, 2)
    np.save(tmp_path / "in.npy", image)
    stored, sizes = io.read(tmp_path / "in.npy", axes="YXC", lazy=True).data, []
    read = stored.read_box
    monkeypatch.setattr(stored, "read_box", lambda box: sizes.append((a := read(box)).size) or a)
    keywords = {"weight": 0.1, "max_iter": 1, "tile": 550, "channel_axis": -1}
    result = restore(stored, BLUR, **keywords)
    assert max(sizes) < 600**2
    np.testing.assert_array_equal(result.image, restore(image, BLUR, **keywords).image)
