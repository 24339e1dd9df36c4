"""What a new process costs, with and without compiled kernels on disk."""

import os
import subprocess
import sys
from tempfile import TemporaryDirectory

from benchmarks.speed.timing import best, heading, row, timed

_CALL = (
    "from acquire_deconv import psf, restore, simulate; blur = psf.gaussian(1.5)\n"
    "restore(simulate.observe(simulate.specimen(64), blur, photons=1e5).image, blur)"
)


def startup() -> None:
    heading("Starting", "Process", "Seconds", "Says that it compiles")
    with TemporaryDirectory() as empty:

        def run(*words: str) -> tuple[float, str]:
            options = {"env": os.environ | {"NUMBA_CACHE_DIR": empty}, "capture_output": True}
            seconds, done = timed(
                lambda: subprocess.run([sys.executable, *words], check=True, **options)
            )
            return seconds, "yes" if b"compiling" in done.stderr else "no"

        row("`--help`", *best(lambda: run("-m", "acquire_deconv", "restore", "--help")))
        row("The first default call, 64 × 64", *run("-c", _CALL))
        row("The same again", *run("-c", _CALL))
