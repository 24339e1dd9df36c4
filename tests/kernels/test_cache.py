"""Compilation is announced and paid once, wherever the package is installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import acquire_deconv

SCRIPT = (
    "import numpy as np; from acquire_deconv._kernels import vectors\n"
    "print(vectors.__file__, vectors.dot(np.ones(3), 2.0))"
)
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is Linux's")


@pytest.fixture
def run(tmp_path):
    """Runs a copy of the package in which no cache can be made, and returns what it logs."""
    source, skipped = Path(acquire_deconv.__file__).parent, shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(source, tmp_path / "site" / "acquire_deconv", ignore=skipped)
    (copy / "_kernels" / "__pycache__").touch()  # unlike permissions, this stops root as well

    def logged(user_cache, first=""):
        kept = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
        environment = kept | {"PYTHONPATH": str(copy.parent), "XDG_CACHE_HOME": str(user_cache)}
        command = [sys.executable, "-c", first + SCRIPT]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert done.stdout.strip() == f"{copy / '_kernels' / 'vectors.py'} 6.0"
        return done.stderr

    return logged


def test_a_read_only_package_is_cached_in_the_users_folder(run, tmp_path):
    assert run(tmp_path / "cache").count("compiling") == 1
    assert run(tmp_path / "cache") == ""


def test_without_any_writable_folder_it_runs_and_names_the_remedy(run, tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache").count("NUMBA_CACHE_DIR") == 1


def test_a_full_disk_or_a_damaged_cache_costs_only_a_compilation(run, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))\n"
    assert run(tmp_path / "cache", full).count(f"cannot keep the kernels in {tmp_path}") == 1
    for index in (indices := list(tmp_path.rglob("*.nbi"))):
        index.write_bytes(b"")
    assert indices
    assert "cannot keep" not in run(tmp_path / "cache")
    assert run(tmp_path / "cache") == ""
