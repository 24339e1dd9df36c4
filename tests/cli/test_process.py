"""What only a process of its own shows: imports, signals and a real terminal."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from acquire_deconv._cli.main import COMMANDS

RESTORE = [sys.executable, "-m", "acquire_deconv", "restore"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from acquire_deconv._cli.main import COMMANDS, build_parser\n"
        "for name in COMMANDS: build_parser(name)\n"
        "print(*sorted({'numpy', 'numba', 'scipy', 'astropy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    assert cli(f"{command} --help").out.startswith(f"usage: acquire-deconv {command}")


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_terminal_shows_progress_and_an_interrupt_harms_nothing(tmp_path, counts, name):
    import pty
    import termios

    np.save(tmp_path / "in.npy", counts(400, 64, 64))
    Path(tmp_path, "out.tif").write_bytes(b"an earlier result")
    words = ["in.npy", "--psf=gaussian:1,1", "--weight=0.01", "--output=out.tif", "--overwrite"]
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with subprocess.Popen(
        [*RESTORE, *words],
        cwd=tmp_path,
        stdout=terminal,
        stderr=terminal,
        # A test run in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while not re.search(rb" left, [1-9]\d*/400", shown):
            shown += os.read(screen, 4096)
        process.send_signal(getattr(signal, name))
        while b"interrupted" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert process.returncode == 130
    assert b"Traceback" not in shown
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.npy", "out.tif"]
    assert Path(tmp_path, "out.tif").read_bytes() == b"an earlier result"
