"""Run `in_viewer.py` on a virtual screen, in its own process so that Qt disturbs no other test."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.fixture
def display():
    if not find_spec("napari") or not find_spec("PySide6"):
        pytest.skip("napari and PySide6 are not installed; the dev extra has both")
    if not shutil.which("Xvfb"):
        pytest.skip("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1400x900x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            number = server.stdout.readline().strip()
            assert number, "Xvfb did not start"
            yield f":{number}"
        finally:
            server.terminate()


def test_the_plugin_in_a_real_viewer(display, tmp_path):
    environment = os.environ | {
        "DISPLAY": display,
        "QT_API": "pyside6",
        "QT_QPA_PLATFORM": "xcb",
        "XDG_CONFIG_HOME": str(tmp_path / "config"),
        "NAPARI_CONFIG": str(tmp_path / "napari.yaml"),
    }
    tests = Path(__file__).with_name("in_viewer.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", f"--basetemp={tmp_path / 'inner'}", str(tests)],
        env=environment,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout + done.stderr
