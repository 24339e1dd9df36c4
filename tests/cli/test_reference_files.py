"""Files from other people's software, restored by the command."""

import numpy as np
import pytest

from acquire_deconv import io
from tests.io.test_reference_files import CASES, locate

NAMES = sorted({case[0] for case in CASES} - {"psf_all_nan.tif"})


@pytest.mark.parametrize("name", NAMES)
def test_every_format_restores_and_keeps_its_calibration(cli, data, name):
    path, output = locate(data, name), "out.fits" if name.endswith(".fits") else "out.ome.tif"
    cli(f"restore --psf gaussian:1,1 --weight 0.01 --max-iter 2 -o {output}", path)
    before, after = io.read(path), io.read(output)
    assert after.data.squeeze().shape == before.data.squeeze().shape
    assert np.isfinite(after.data).all()
    assert (after.spacing, after.channel_names) == (before.spacing, before.channel_names)
    if np.nanmin(before.data) >= 0:
        total = np.nansum(before.data, dtype=float)
        assert after.data.sum(dtype=float) == pytest.approx(total, rel=0.1)


def test_the_published_psf_of_nans_is_refused_by_name(refused, data):
    image = data / "with_psf" / "confocal_grid" / "image.tif"
    cause = refused("restore -o out.tif", image, "--psf", data / "formats" / "psf_all_nan.tif")
    assert "psf_all_nan.tif is unusable: all its 922500 values are NaN" in cause


def test_a_nikon_file_supplies_its_optics_but_for_its_brightfield_channel(cli, refused, data):
    path = locate(data, "nikon_multichannel.nd2")
    line = "restore --psf widefield --weight 0.01 --max-iter 2 -o out.ome.tif"
    cause = refused(line, path)
    assert "channel 0 (Mono)" in cause
    assert "--wavelength NM,,," in cause
    assert "NA 0.75, emission 595 nm" in cli(f"{line} --wavelength 550,,,", path).out
