import numpy as np
import pytest
import tifffile

from acquire_deconv import InputError, RestorationWarning, io

pytest.importorskip("oiffile")

PLANES = np.random.default_rng(0).integers(0, 4096, (2, 3, 2, 6, 7), dtype=np.uint16)
MAIN = """[ProfileSaveInfo]
Name="FileInformation"
Version="1.2.6.0"
[Axis 3 Parameters Common]
AxisCode="Z"
Interval=-420
MaxSize=3
PixUnit="nm"
[Axis 4 Parameters Common]
AxisCode="T"
StartPosition=0.0
EndPosition=1500.0
MaxSize=2
PixUnit="ms"
[Reference Image Parameter]
HeightConvertValue=0.2
HeightUnit="um"
WidthConvertValue=0.1
WidthUnit="um"
"""
PLANE = """[Acquisition Parameters Common]
ObjectiveLens NAValue=1.2
ObjectiveLens Name="UPLSAPO  60X W  NA:1.20"
"""


@pytest.fixture
def oif(tmp_path):
    folder = tmp_path / "a.oif.files"
    folder.mkdir()
    (tmp_path / "a.oif").write_text(MAIN, "utf-16", newline="\r\n")
    for c, z, t in np.ndindex(PLANES.shape[:3]):
        name = folder / f"s_C{c + 1:03}Z{z + 1:03}T{t + 1:03}"
        tifffile.imwrite(name.with_suffix(".tif"), PLANES[c, z, t])
        name.with_suffix(".pty").write_text(PLANE, "utf-16", newline="\r\n")
    return tmp_path / "a.oif"


def test_a_time_series_of_stacks(oif):
    image = io.read(oif, lazy=True)
    assert (image.axes, image.spacing, image.time_step) == ("CZTYX", (0.42, 0.2, 0.1), 1.5)
    assert image.optics == io.Optics(na=1.2, immersion_index=1.333)
    np.testing.assert_array_equal(image.data[1, 1:, :, 2:], PLANES[1, 1:, :, 2:])


def test_a_last_plane_may_be_missing_but_no_other(oif):
    folder = oif.with_suffix(".oif.files")
    (folder / "s_C002Z003T002.tif").unlink()
    with pytest.warns(RestorationWarning, match="1 of its 2 time points"):
        np.testing.assert_array_equal(io.read(oif).data, PLANES[:, :, :1])
    (folder / "s_C001Z002T001.tif").unlink()
    with pytest.raises(InputError, match="planes are missing"):
        io.read(oif, lazy=True)
