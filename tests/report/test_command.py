import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from acquire_deconv import io, psf
from acquire_deconv._cli.main import main

BLUR = psf.gaussian(2)
QUICK = ["--psf", "gaussian:2", "--weight", "0.01"]
MARKUP = "<img src=x onerror=\"document.title='ran'\"> $\\é$ &amp;"


@pytest.fixture(autouse=True)
def cell(tmp_path, monkeypatch, photographed):
    monkeypatch.chdir(tmp_path)
    image = photographed("cell", BLUR, 50, shape=(48, 48))
    tifffile.imwrite("cell.tif", image)
    return image


@pytest.fixture
def film(cell):
    """Two frames of two channels, with markup in the names where the system allows it."""
    name = f"{MARKUP if os.name == 'posix' else 'film'}.ome.tif"
    frames = np.array([[0 * cell, cell], [cell, 2 * cell]])
    io.write("film.ome.tif", io.Image(frames, "TCYX", channel_names=(MARKUP, "GFP")))
    Path("film.ome.tif").rename(name)
    assert main(["restore", name, *QUICK, "-o", "out.ome.tif", "--report", "r.html"]) == 0
    return name


def test_the_manual_s_command_and_the_one_on_its_page(read_page):
    manual = (Path(__file__).parents[2] / "docs" / "report.md").read_text(encoding="utf-8")
    command = re.search(r"```sh\n(.*?)\n```", manual, re.S)[1]
    assert main(shlex.split(command)[1:]) == 0
    page, first = read_page(Path("report.html")), tifffile.imread("restored.tif")
    assert page.tree.xpath("//img[@alt='Cross-validation curves']")
    repeat, addition = page.tree.xpath("//pre/text()")
    assert repeat == command
    assert main(shlex.split(f"{repeat} {addition} -o again.tif --report again.html")[1:]) == 0
    np.testing.assert_allclose(tifffile.imread("again.tif"), first, atol=1e-4 * first.max())


def test_names_stay_text_and_each_channel_names_its_frame(film, read_page):
    page = read_page(Path("r.html"))
    assert page.tree.xpath("//h1/text()") == [film]
    assert page.tree.xpath("//h2/text()") == [
        f"Channel 0 ({MARKUP}), frame 1 (one of 2 images)",
        "Channel 1 (GFP), frame 1 (one of 2 images)",
    ]
    assert all(source.startswith("data:") for source in page.tree.xpath("//@src"))


def test_the_page_in_a_real_browser(film, tmp_path, read_page):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--window-size=1100,1000",
        f"--screenshot={tmp_path / 'shot.png'}",
        "--dump-dom",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    address = (tmp_path / "r.html").as_uri()
    shown = subprocess.run([browser, *flags, address], capture_output=True, check=True, timeout=300)
    Path("shown.html").write_bytes(shown.stdout)
    tree = read_page(Path("shown.html")).tree
    assert tree.xpath("//title/text() | //h1/text()") == [film, film]
    assert not tree.xpath("//script | //*[@onerror]")
    # The pictures were decoded and stand side by side: both halves are largely in colour.
    coloured = np.ptp(np.asarray(Image.open("shot.png").convert("RGB")), axis=-1) > 40
    assert min(half.mean() for half in np.array_split(coloured, 2, axis=1)) > 0.15


def test_a_misfit_is_told_in_the_terminal_and_maps_come_from_files(cell, capsys, read_page):
    tifffile.imwrite("sky.tif", np.full_like(cell, 60))
    words = ["restore", "cell.tif", *QUICK, "--background", "sky.tif", "-o", "o.tif"]
    assert main([*words, "--report", "r.html"]) == 0
    assert "wrong PSF or background" in capsys.readouterr().out
    assert "background from a map" in read_page(Path("r.html")).text


def test_a_batch_gets_a_folder_of_pages():
    shutil.copy("cell.tif", "other.tif")
    assert main(["restore", "cell.tif", "other.tif", *QUICK, "-o", "out", "--report", "qc"]) == 0
    assert sorted(each.name for each in Path("qc").iterdir()) == ["cell.tif.html", "other.tif.html"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-o", "o.tif", "--report", "old.html"], "exists"),
        (["-o", "o.tif", "--report", "cell.tif", "--overwrite"], ".html"),
        (["-o", "o.tif", "--report", "none/r.html"], "does not exist"),
        (["other.tif", "-o", "out", "--report", "r.html"], "need a folder"),
    ],
)
def test_a_bad_name_is_refused_before_the_work(capsys, words, cause):
    Path("old.html").write_text("precious")
    shutil.copy("cell.tif", "other.tif")
    assert main(["restore", "cell.tif", *words, *QUICK]) == 2
    assert cause in capsys.readouterr().err
    files = {each.name for each in Path().rglob("*") if each.is_file()}
    assert files == {"cell.tif", "other.tif", "old.html"}
    assert Path("old.html").read_text() == "precious"
