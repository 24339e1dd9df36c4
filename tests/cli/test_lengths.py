import pytest

from acquire_deconv import io

MAKE = "psf widefield --na 1.2 --immersion water --psf-shape 3,9,9 -o p.ome.tif --overwrite"


@pytest.mark.parametrize("spacing", ["300nm,100nm,100nm", "0.3um,100nm,0.1µm", "300,100,100nm"])
def test_lengths_with_units_equal_plain_numbers(cli, spacing):
    cli(f"{MAKE} --spacing 0.3,0.1,0.1 --wavelength 520 --depth 2 --sample-index 1.4")
    plain = io.read("p.ome.tif")
    done = cli(f"{MAKE} --spacing {spacing} --wavelength 0.52um --depth 2e3nm --sample-index 1.4")
    assert io.read("p.ome.tif").spacing == (0.3, 0.1, 0.1)
    assert (io.read("p.ome.tif").data == plain.data).all()
    assert "voxel size" not in done.err


def test_a_unit_that_is_no_length(cli):
    assert "'3px' is not a length" in cli(f"{MAKE} --spacing 3px", status=2).err


@pytest.mark.parametrize(
    ("spacing", "doubt"),
    [("0.1,0.1,0.3", "X,Y,Z"), ("300,100,100", "like nm"), ("50,50,50um", ""), ("1,1,1", "")],
)
def test_a_voxel_size_that_looks_mistyped(cli, spacing, doubt):
    warned = cli(f"psf gaussian:1,1,1 --spacing {spacing} -o p.tif").err
    assert doubt in warned if doubt else not warned
