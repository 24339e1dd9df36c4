import numpy as np
import pytest
from scipy.signal import fftconvolve

from acquire_deconv._cli.main import main


@pytest.fixture
def stars():
    """Make the counts of a textured scene with bright sources on and beside the seams."""

    def make(shape, tile, psf, seed=0, brightness=1):
        random = np.random.default_rng(seed)
        scene = 20 + 200 * (random.random(shape) < 0.01) + 60 * (np.indices(shape).sum(0) % 70 < 30)
        for _ in range(8):
            seams = [
                t * random.integers(1, max(2, n // t)) for n, t in zip(shape, tile, strict=True)
            ]
            scene[tuple((seams + random.integers(-3, 3, len(shape))) % shape)] += 5000
        margins = [(size // 2, (size - 1) // 2) for size in psf.shape]
        light = fftconvolve(np.pad(scene, margins, "edge"), psf / psf.sum(), "valid")
        return random.poisson(brightness * light).astype(np.uint16)

    return make


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run ``restore`` in an empty folder, require its exit status, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(words, status=0):
        capsys.readouterr()
        actual = main(["restore", *words.split()])
        printed = "".join(capsys.readouterr())
        assert actual == status, printed
        return printed

    return run


@pytest.fixture
def noise():
    return lambda *shape: np.random.default_rng(1).poisson(50, shape).astype(np.uint16)
