"""The public names, signatures and flags are pinned, and the manual has each of them."""

import inspect
import re
from pathlib import Path

import pytest

from acquire_deconv import restore
from acquire_deconv._cli.main import COMMANDS
from tests.docs import surface

DOCS = Path(__file__).resolve().parents[2] / "docs"
REFERENCE = (DOCS / "api.md").read_text(encoding="utf-8")


def test_the_public_surface_changes_only_on_purpose():
    pinned = Path(__file__).with_name("public_surface.txt").read_text(encoding="utf-8")
    assert list(surface.lines()) == pinned.splitlines(), surface.__doc__


def test_every_public_name_has_a_docstring_and_is_in_the_reference():
    quoted = set(re.findall(r"`(\w+)[`(]", REFERENCE))
    for _, name, value in surface.public_objects():
        assert name in quoted
        if callable(value):
            # A dataclass without a docstring is given its signature as one.
            summary = (value.__doc__ or "").partition("\n")[0]
            assert summary.endswith("."), name
    assert set(inspect.signature(restore).parameters) <= quoted


def test_the_reference_s_signatures_with_defaults_are_the_real_ones():
    real = {
        n + surface.signature(f) for _, n, f in surface.public_objects() if inspect.isfunction(f)
    }
    shown = re.findall(r"`([a-z_]+\([^`]*=[^`]*\))`", REFERENCE)
    assert len(shown) > 10
    assert set(shown) <= real


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_described(command):
    pages = ["command-line.md", "psf.md", *(["methods.md"] if command == "compare" else [])]
    text = "".join((DOCS / name).read_text(encoding="utf-8") for name in pages)
    flags = {a.option_strings[-1] for a in surface.arguments(command) if a.option_strings}
    assert flags <= set(re.findall(r"--[a-z0-9-]+", text))
