"""Several machines may write tiles into one file."""

import errno
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from acquire_deconv import InputError, io
from acquire_deconv.io._stream import RawCanvas, streaming

fcntl = pytest.importorskip("fcntl", reason="byte-range locks are POSIX's")
BLANK, BOX = io.Image(np.zeros((512, 1024), "f4"), "YX"), (slice(100, 200), slice(512, 1024))
RIVAL = """
import fcntl, sys
with open(sys.argv[1], "r+b") as file:
    for place in sys.argv[2:]:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, int(place))
            print("free")
        except OSError:
            print("held")
"""


def test_a_tile_holds_every_page_that_it_touches_and_leaves_far_ones_free(tmp_path, monkeypatch):
    def ask():
        first, last = (canvas.offset + 4 * pixel for pixel in (100 * 1024 + 512, 200 * 1024 - 1))
        places = [0, first // 4096 * 4096, last // 4096 * 4096 + 4095, canvas.end - 1]
        line = [sys.executable, "-c", RIVAL, canvas.path, *map(str, places)]
        answers.append(subprocess.check_output(line, text=True).split())

    answers, lock = [], RawCanvas._lock
    monkeypatch.setattr(RawCanvas, "_lock", lambda *given: (lock(*given), ask()))
    with streaming(tmp_path / "o.npy", BLANK, {}, overwrite=False) as (canvas, _):
        canvas[BOX] = np.ones((100, 512))
        ask()
    assert answers == [["free", "held", "held", "free"], ["free"] * 4]


def test_without_locks_only_the_machine_that_made_the_file_may_write(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "lockf", refuse)
    with streaming(tmp_path / "o.npy", BLANK, {}, overwrite=False) as (canvas, _):
        canvas[BOX] = np.ones((100, 512))
        with pytest.raises(InputError, match=r"No locks available.*ome\.zarr"):
            replace(canvas, machine="another")[BOX] = np.zeros((100, 512))
    assert np.load(tmp_path / "o.npy").sum() == 100 * 512
