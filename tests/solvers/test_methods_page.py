"""The table and the Python example of docs/methods.md."""

import re
from pathlib import Path

from acquire_deconv import simulate
from acquire_deconv.model import Problem
from acquire_deconv.solvers import METHODS, solve

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")


def test_the_table_says_what_each_method_can_do():
    for name, method in METHODS.items():
        can = method._abilities
        cells = (
            f"`{name}`",
            f"`{type(method).__name__}`",
            ", ".join(can.regularizers) or "none",
            "0" if not can.smoothed else "any" if can.exact else "above 0",
            "yes" if can.conserve_flux else "no",
            str(method._default_max_iter),
        )
        assert f"| {' | '.join(cells)} |" in PAGE


def test_emission_tomography_beats_the_best_unregularised_iterate():
    [code] = re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
    names, errors = {}, []
    exec(code, names)

    def error(image):
        return simulate.relative_error(image, names["truth"])

    solve(
        Problem(names["scanner"], names["counts"], weight=0),
        "richardson-lucy",
        max_iter=300,
        callback=lambda now: errors.append(error(now.image)),
    )
    for solution in (names["exact"], names["smoothed"]):
        assert solution.converged
        assert error(solution.x) < 0.8 * min(errors)
