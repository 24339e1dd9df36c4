import shlex
from typing import NamedTuple

import numpy as np
import pytest
from scipy import ndimage

from acquire_deconv._cli.main import main


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, and require its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        capsys.readouterr()
        try:
            actual = main([*shlex.split(line), *map(str, more)])
        except SystemExit as stop:
            actual = stop.code
        finished = Finished(actual, *capsys.readouterr())
        assert actual == status, finished.err
        return finished

    return run


@pytest.fixture
def refused(cli, tmp_path):
    """Run a command line that must fail with one line and change no file; return that line."""

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def run(line, *more):
        before = contents()
        [cause] = cli(line, *more, status=2).err.splitlines()
        assert contents() == before
        return cause

    return run


@pytest.fixture
def counts():
    """Make the photon counts of blurred spots, different in every plane."""
    random = np.random.default_rng(0)

    def make(*shape):
        spots = 3000.0 * (random.random(shape) < 0.02)
        light = 20 + ndimage.gaussian_filter(spots, 1.2, axes=(-2, -1))
        return random.poisson(light).astype(np.uint16)

    return make
