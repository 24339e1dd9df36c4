"""Measure the figures of docs/psf.md and docs/astronomy.md."""

import argparse

from benchmarks.stars import frames, measured, varying

MEASURED = {
    "stars": frames.star_field,
    "deep": frames.deep_field,
    "space": frames.space_field,
    "beads": frames.bead_stack,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stars", description=__doc__)
    parser.add_argument("part", choices=[*MEASURED, "varying"])
    parser.add_argument("--seed", type=int, default=0, help="of the first frame")
    parser.add_argument("--count", type=int, default=10, help="of frames")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.count)
    if options.part in MEASURED:
        measured.print_summary(MEASURED[options.part], seeds)
    else:
        varying.print_summary(seeds)


if __name__ == "__main__":
    main()
