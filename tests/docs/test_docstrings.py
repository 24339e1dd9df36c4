"""The examples that `help` shows are run, with the names of their own module."""

import doctest

import pytest

from tests.docs import surface

EXAMPLES = [
    found
    for module, name, value in surface.public_objects()
    if callable(value)
    for found in doctest.DocTestFinder().find(value, f"{module}.{name}")
    if any(not example.options.get(doctest.SKIP) for example in found.examples)
]


@pytest.mark.parametrize("docstring", EXAMPLES, ids=lambda docstring: docstring.name)
def test_the_example_prints_what_it_says(docstring):
    failed, attempted = doctest.DocTestRunner().run(docstring)
    assert (failed, attempted > 0) == (0, True)
