import numpy as np
import pytest

from acquire_deconv import io, psf, simulate


def test_the_command_is_the_library_call(cli):
    cli("simulate phantom --size 48 --psf motion:7,45 --snr 30 --seed 3 -o a.npy --truth t.npy")
    seen = simulate.observe(simulate.phantom(48), psf.motion(7, 45), snr=30, seed=3)
    np.testing.assert_array_equal(np.load("a.npy"), seen.image)
    np.testing.assert_allclose(np.load("t.npy"), seen.truth, rtol=1e-6)


def test_a_stack_keeps_its_voxel_size_and_an_open_frame_is_smaller(cli, counts):
    io.write("scene.ome.tif", io.Image(counts(3, 20, 22), "ZYX", (0.3, 0.1, 0.1), "µm"))
    cli("simulate scene.ome.tif --psf disk:2 --photons 1e6 --boundary open -o seen.ome.tif")
    seen = io.read("seen.ome.tif")
    assert (seen.data.shape, seen.spacing) == ((3, 16, 18), (0.3, 0.1, 0.1))
    assert seen.data.sum() == pytest.approx(1e6, abs=5e3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("phantom -o a.npy", "--snr or --photons"),
        ("phantom --snr 30 --photons 5 -o a.npy", "not allowed with"),
        ("phantom --snr 30 -o a.npy --truth a.npy", "the same file"),
        ("two.npy --axes CYX -o a.npy", "choose one with --channel"),
    ],
)
def test_bad_input(refused, counts, words, cause):
    np.save("two.npy", counts(2, 9, 9))
    assert cause in refused(f"simulate {words} --psf disk:2")
