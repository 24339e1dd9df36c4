import numpy as np
from astropy.io import fits

from acquire_deconv import io


def test_layout_optics_saturation_and_memory(cli, counts):
    image = counts(2, 3, 20, 22)
    image[0, 0, :2, :3] = 4095
    optics = io.Optics(na=1.4, immersion_index=1.515, emission=(461, None))
    calibration = {"channel_names": ("DAPI", "phase"), "optics": optics}
    io.write("in.ome.tif", io.Image(image, "CZYX", (None, 0.1, 0.1), "µm", **calibration))
    lines = [" ".join(line.split()) for line in cli("info in.ome.tif").out.splitlines()]
    assert lines[1:9] == [
        "Axes CZYX 2 × 3 × 20 × 22, uint16",
        "Spacing Z not recorded, Y 0.1 µm, X 0.1 µm",
        "Optics NA 1.4, immersion index 1.515",
        "Channel 0 DAPI, emission 461 nm",
        "Channel 1 phase",
        f"Values {image.min()} to 4095",
        "Saturated 6 at 4095 (--saturation 4095 leaves them out)",
        "Bad pixels 0 NaN or infinite, 0 negative",
    ]
    assert lines[-1].startswith("Memory about")


def test_bad_pixels_and_a_stated_saturation(cli):
    image = np.array([[1, np.nan, -np.inf], [-2, 900, 950]])
    fits.writeto("in.fits", image, fits.Header({"SATURATE": 900}))
    out = cli("info in.fits").out
    assert "2 NaN or infinite, 1 negative" in out
    assert "2 at 900" in out


def test_a_bad_file_does_not_hide_the_others(cli, counts):
    np.save("good.npy", counts(5, 6))
    finished = cli("info missing.tif good.npy", status=2)
    assert "missing.tif" in finished.err
    assert "YX 5 × 6" in finished.out
