"""Time the product against its peers in one run, and print what docs/speed.md sums up."""

import argparse
import platform
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from acquire_deconv import InputError
from acquire_deconv._kernels.parallel import available_cores
from benchmarks.speed import default, growth, small
from benchmarks.speed.cases import open_cases, paper_cases
from benchmarks.speed.timing import timed

PARTS = ("arrays", "widefield", "startup", "progress", "plain", "peers", "memory")
# One for each of the paper's images, with each kind of blur.
FOR_PEERS = ("cameraman-motion-40", "micro-gaussian-35", "phantom-gaussian-40", "satellite-disk-35")


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--images", type=Path, help="the paper's images; else only the phantom")
    parser.add_argument("--psf", type=Path, help="a measured 3-D PSF; else a lopsided model")
    parser.add_argument("--stack", type=Path, help="deconwolf's DAPI stack; else a simulated one")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="these parts")
    parser.add_argument("--quick", action="store_true", help="few and small problems, as a check")
    options = parser.parse_args(words)
    peers = ("scico", "jax", "pyproximal") if "peers" in options.only else ()
    if not all(map(find_spec, peers)):
        parser.error('the peers need: pip install ".[benchmark]"')
    try:
        paper, others = list(paper_cases(options.images)), list(open_cases(options.psf))
    except InputError as error:
        parser.error(str(error))
    exact = [case.exact(weight) for case, weight in paper if case.name in FOR_PEERS]
    exact += [case.exact() for case in others]
    groups = {"the paper's problems": [case for case, _ in paper], "open edges": others}
    patience, shapes = 15.0, [(64, 64), (256, 256), (2048, 2048), (64, 256, 256)]
    stacks = (40, 201, 101), (60, 1024, 1024)
    for_memory = [(96, 512, 512), (1024, 1024), (3238, 3238)]
    if options.quick:
        groups, exact = {name: cases[:1] for name, cases in groups.items()}, exact[-4:-3]
        patience, shapes = 2.0, [(96, 96), (16, 48, 48)]
        stacks = (20, 96, 96), None
        for_memory = [(16, 96, 96), (128, 128), (405, 405)]

    versions = (f"{n} {version(n)}" for n in ("numpy", "scipy", "numba", "scikit-image", *peers))
    print(f"{available_cores()} cores, Python {platform.python_version()}", *versions, sep=", ")
    for method in ("auto", "acquire"):
        for case in (paper[0][0], others[0]):
            case.restore(method=method)  # compiles
    parts = {
        "arrays": lambda: default.arrays(shapes),
        "widefield": lambda: default.widefield(options.stack, *stacks),
        "startup": default.startup,
        "progress": lambda: default.time_left(shapes[1:], options.stack, stacks[0]),
        "plain": lambda: small.against_plain(groups, patience),
        "peers": lambda: small.against_peers(exact, patience),
        "memory": lambda: growth.memory(*for_memory),
    }
    for name in options.only:
        print(f"\nThis part took {timed(parts[name])[0]:.0f} s.")


if __name__ == "__main__":
    main()
