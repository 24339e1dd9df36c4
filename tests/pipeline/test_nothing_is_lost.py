"""Runs that meet each other, their own inputs, or what an earlier run left."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

from acquire_deconv import io
from acquire_deconv._cli.main import main
from acquire_deconv._pipeline import tiles
from acquire_deconv.io import _zarr_write

pytest.importorskip("zarr", reason="needs the dask extra")
QUICK = "--psf gaussian:1,1 --weight 0.1 --max-iter 2 --threads 1"


@pytest.fixture
def pair_of_files(command, noise):
    """One image whose two channels lie in c0.ome.tif and c1.ome.tif."""
    planes = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in (0, 1)
    )
    for c in (0, 1):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{c}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
            f'SizeX="24" SizeY="24" SizeZ="1" SizeC="2" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"c{c}.ome.tif", noise(24, 24), description=xml, metadata=None)


def test_a_second_run_to_one_output_is_refused_and_the_first_ends_whole(
    command, noise, monkeypatch
):
    def meanwhile(*arguments, solve=tiles.restore_tile):
        monkeypatch.setattr(tiles, "restore_tile", solve)
        for flag in ("--overwrite", "--resume"):
            assert "another run is writing" in command(f"{words} {flag}", status=2)
        return solve(*arguments)

    np.save("in.npy", noise(40, 40))
    words = f"in.npy {QUICK} --tile 20 -o out.zarr"
    monkeypatch.setattr(tiles, "restore_tile", meanwhile)
    command(words)
    assert io.read("out.zarr").data.min() > 0
    assert sorted(path.name for path in Path().iterdir()) == ["in.npy", "out.zarr"]


def test_where_locks_do_not_reach_another_run_s_folder_is_not_published(
    command, noise, monkeypatch
):
    def replaced(*_):
        for token in Path("out.zarr.partial/resume").glob("*/"):
            token.rename(token.with_name("another"))

    np.save("in.npy", noise(40, 40))
    monkeypatch.setattr(_zarr_write, "shrink", replaced)
    assert "removed or replaced" in command(f"in.npy {QUICK} -o out.zarr", status=2)
    assert not Path("out.zarr").exists()
    assert not io._zarr._open(Path("out.zarr.partial")).attrs


@pytest.mark.parametrize(
    "words",
    [
        f"restore c0.ome.tif {QUICK} -o c1.ome.tif",
        f"restore c0.ome.tif {QUICK} -o o.npy --save-settings c1.ome.tif",
        f"restore other/c1.npy {QUICK} --exposure c0.ome.tif -o c1.ome.tif",
        f"restore other/c1.npy c0.ome.tif[0] {QUICK} -o ./ --format ome.tif",
        "simulate c0.ome.tif --psf gaussian:1 -o c1.ome.tif",
        "psf gaussian:1 --like c0.ome.tif -o c1.ome.tif",
    ],
)
def test_no_member_of_a_set_of_files_is_overwritten(pair_of_files, noise, capsys, words):
    Path("other").mkdir()
    np.save("other/c1.npy", noise(2, 24, 24))
    before = Path("c1.ome.tif").read_bytes()
    assert main([*words.split(), "--overwrite"]) == 2
    assert "is also an input" in capsys.readouterr().err
    assert Path("c1.ome.tif").read_bytes() == before


def test_resume_notices_a_change_in_any_file_of_the_input(pair_of_files, command):
    words = f"c0.ome.tif {QUICK} -o out.zarr --resume"
    command(words)
    assert "already finished" in command(words)
    os.utime("c1.ome.tif", (0, 0))
    assert "the other files of the input changed" in command(words, status=2)


def test_a_stack_of_numbered_files_is_resumed_beside_its_output(command, noise):
    for z in range(3):
        tifffile.imwrite(f"plane_z{z}.tif", noise(24, 24))
    words = f". --stack {QUICK} -o ../{Path.cwd().name}/out.zarr --resume"
    command(words)
    Path("notes.txt").touch()
    assert "already finished" in command(words.replace(". --stack", "plane_z*.tif --stack"))


def test_a_resumed_batch_keeps_its_pages_and_writes_those_that_are_missing(command, noise):
    np.save("a.npy", noise(30, 30))
    shutil.copy("a.npy", "b.npy")
    rest = f"{QUICK} -o o/ --format ome.zarr --resume --report r/"
    rest += " --share-settings --save-settings s.json"
    command(f"a.npy {rest}")
    page, settings = Path("r/a.ome.zarr.html"), Path("s.json")
    first, saved = page.read_bytes(), settings.read_bytes()
    assert "Wrote r/b.ome.zarr.html" in command(f"a.npy b.npy {rest}").replace(os.sep, "/")
    assert page.read_bytes() == first
    page.unlink()
    settings.unlink()
    assert command(f"a.npy b.npy {rest}").count("already finished") == 2
    assert settings.read_bytes() == saved
    after = first[first.index(b"<figcaption>After") :].partition(b"</figure>")[0]
    assert after in page.read_bytes()
