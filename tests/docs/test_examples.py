"""Follow the README and every page of the manual, in a folder of stand-ins for a user's files.

A page's Python blocks share their names, and of its shell blocks the ``acquire-deconv`` lines are
run. A block is passed over after ``<!-- not run: why -->`` or ``<!-- tested in tests/FILE -->``.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from astropy.io import fits

from acquire_deconv import io
from acquire_deconv._cli.main import main
from tests.docs import stand_ins

ROOT = Path(__file__).resolve().parents[2]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n+)?```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
GUIDES = ("microscopy", "astronomy")


def examples(page):
    """Each example as Python source, or as the words of a command."""
    for remark, language, code in BLOCK.findall(PAGES[page].read_text(encoding="utf-8")):
        if remark.startswith(("not run: ", "tested in ")):
            continue
        if language == "python":
            yield code
        else:
            lines = code.replace("\\\n", "").splitlines()
            commands = (line for line in lines if line.startswith("acquire-deconv "))
            yield from (shlex.split(line, comments=True)[1:] for line in commands)


@pytest.fixture(scope="module")
def users_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        stand_ins.make_microscope_files()
        stand_ins.make_telescope_files()
    return folder


@pytest.fixture
def follow(users_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(users_files, tmp_path / "user"))

    def run(page):
        names = {}
        for example in examples(page):
            if ".zarr" in str(example) or "dask" in str(example):
                for module in ("dask", "zarr"):
                    pytest.importorskip(module, reason="the page needs the dask extra")
            if isinstance(example, str):
                exec(compile(example, PAGES[page].name, "exec"), names)
            else:
                assert main(example) == 0, shlex.join(example)

    return run


@pytest.mark.parametrize("page", [p for p in PAGES if p not in GUIDES and any(examples(p))])
def test_the_examples_run(follow, page):
    follow(page)


def test_the_microscopy_guide(follow):
    follow("microscopy")
    before, after = io.read("cells.ome.tif"), io.read("restored.ome.tif")
    assert (after.axes, after.channel_names) == ("CZYX", ("DAPI", "GFP"))
    assert after.spacing == stand_ins.VOXEL
    assert after.data.std() > 1.2 * before.data.std()


def test_the_astronomy_guide(follow):
    follow("astronomy")
    around_a_star = slice(8, 21), slice(9, 22)
    assert fits.getdata("sources.fits")[around_a_star].sum() == pytest.approx(400, rel=0.15)
    assert fits.getdata("sharp.fits")[around_a_star].sum() == pytest.approx(0.5e5, rel=0.06)
    assert fits.getheader("sharp.fits")["CTYPE1"] == "RA---TAN"


@pytest.mark.parametrize("page", PAGES)
def test_an_example_that_is_tested_elsewhere_names_a_test_that_reads_its_page(page):
    for remark, _, _ in BLOCK.findall(PAGES[page].read_text(encoding="utf-8")):
        if remark.startswith("tested in "):
            test = ROOT / remark.removeprefix("tested in ")
            assert PAGES[page].name in test.read_text(encoding="utf-8")
