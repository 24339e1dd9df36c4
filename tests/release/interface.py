"""The package as a user's program sees it: public names, and the command."""

import contextlib
import dataclasses
import inspect
import io
import re
import runpy
import shlex
from importlib import import_module
from unittest import mock

MODULES = ("", ".io", ".model", ".psf", ".report", ".simulate", ".solvers")
# Users get these and do not construct them, so only their attributes are promised.
RETURNED = ("Iteration", "Measurement", "Method", "Observation", "Operator", "Result", "Solution")


def command(line):
    """Run ``python -m acquire_deconv`` in this process, and return what it printed."""
    printed = io.StringIO()
    with (
        mock.patch("sys.argv", ["acquire-deconv", *shlex.split(line)]),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
    ):
        try:
            runpy.run_module("acquire_deconv", run_name="__main__")
        except SystemExit as stop:
            assert not stop.code, printed.getvalue()  # noqa: PT017
    return printed.getvalue()


def facts():
    """One line for each thing that a program may rely on. A later release may only add lines."""
    for suffix in MODULES:
        module = import_module(f"acquire_deconv{suffix}")
        for name in sorted(module.__all__):
            yield from _facts_of(f"{module.__name__}.{name}", getattr(module, name))
    for name in re.findall(r"^    (\w+)", command("--help"), re.MULTILINE):
        usage, _, listed = command(f"{name} --help").partition("\n\n")
        for entry in re.findall(r"^  (-\S+(?: \S+)*)", listed, re.MULTILINE):
            for flag in re.findall(r"(?:^|, )(--?[\w-]+)", entry):
                yield f"acquire-deconv {name} {flag}"
        for flag, choices in re.findall(r"(--[\w-]+)\s+\{(.*?)\}", usage):
            yield from (f"acquire-deconv {name} {flag} {each}" for each in choices.split(","))


def _facts_of(name, value):
    yield name
    if name.endswith("METHODS"):
        yield from (f"{name} has {key}" for key in value)
    elif inspect.isclass(value) and issubclass(value, Exception):
        bases = (base for base in value.__mro__ if base.__module__ == "builtins")
        yield from (f"{name} is a {base.__name__}" for base in bases)
    elif inspect.isclass(value):
        if not name.endswith(RETURNED):
            yield from _parameters(name, value)
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for member in sorted({*dir(value), *(field.name for field in fields)}):
            if not member.startswith("_"):
                yield f"{name}.{member}"
                if inspect.isroutine(method := getattr(value, member, None)):
                    yield from _parameters(f"{name}.{member}", method)
    elif callable(value):
        yield from _parameters(name, value)


def _parameters(name, function):
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    # One line for all that are required, so that a new one changes it.
    yield f"{name} requires ({', '.join(p.name for p in listed if p.default is p.empty)})"
    for position, each in enumerate(listed):
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} in place {position}"
        if each.kind is not each.POSITIONAL_ONLY:
            is_plain = each.default is None or isinstance(each.default, str | float | int | tuple)
            yield f"{name} takes {each.name}=" + (repr(each.default) if is_plain else "")
