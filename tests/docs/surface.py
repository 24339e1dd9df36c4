"""List what users may rely on. After a deliberate change, renew the pinned list:

python -m tests.docs.surface > tests/docs/public_surface.txt
"""

import argparse
import dataclasses
import inspect
import re
from importlib import import_module

from acquire_deconv._cli.main import COMMANDS, build_parser

MODULES = ("", ".io", ".model", ".psf", ".report", ".simulate", ".solvers")
# Users get these and do not construct them, so only their attributes are promised.
RETURNED = (
    "FittedPsf",
    "Iteration",
    "Measurement",
    "Method",
    "Observation",
    "Operator",
    "Result",
    "Solution",
)


def public_objects():
    for suffix in MODULES:
        module = import_module(f"acquire_deconv{suffix}")
        for name in sorted(module.__all__):
            yield module.__name__, name, getattr(module, name)


def signature(function):
    """The parameters' names, kinds and defaults."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    documented = inspect.getdoc(kind).partition("Attributes\n----------\n")[2].split("\n\n")[0]
    headings = " ".join(re.findall(r"^\w[\w, ]*", documented, re.MULTILINE))
    names = {*dir(kind), *(field.name for field in fields), *re.findall(r"\w+", headings)}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        yield name + signature(member) if inspect.isroutine(member) else name


def arguments(command):
    """The parser's action for each argument of a command."""
    actions = build_parser(command)._actions
    [commands] = [each for each in actions if isinstance(each, argparse._SubParsersAction)]
    return commands.choices[command]._actions


def lines():
    for module, name, value in public_objects():
        if not callable(value):
            yield f"{module}.{name}" + (f": {', '.join(value)}" if name == "METHODS" else "")
        elif not inspect.isclass(value):
            yield f"{module}.{name}{signature(value)}"
        elif issubclass(value, Exception):
            yield f"{module}.{name}: {value.__base__.__name__}"
        else:
            yield f"{module}.{name}" + ("" if name in RETURNED else signature(value))
            yield from (f"    .{member}" for member in members(value))
    for command in COMMANDS:
        yield f"acquire-deconv {command}"
        for action in arguments(command):
            choices = f" {{{','.join(action.choices)}}}" if action.choices else ""
            yield f"    {', '.join(action.option_strings) or action.metavar}{choices}"


if __name__ == "__main__":
    print(*lines(), sep="\n")
