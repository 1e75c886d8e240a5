"""`help()`, an editor and docs/python.md suffice for every public name."""

import ast
import doctest
import inspect
import re

import pytest

import cosim
from tests.support import ROOT

PAGE = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
CALLED_CLASSES = ("LiveSession", "PlacementProblem", "PlanningProblem")
FUNCTIONS = [name for name in cosim.__all__ if inspect.isfunction(getattr(cosim, name))]


def members_of(name):
    found = {k: v for k, v in vars(getattr(cosim, name)).items() if not k.startswith("_")}
    unwrapped = {k: getattr(v, "fget", getattr(v, "func", v)) for k, v in found.items()}
    return {member: value for member, value in unwrapped.items() if inspect.isfunction(value)}


CALLABLES = {name: getattr(cosim, name) for name in (*FUNCTIONS, *CALLED_CLASSES)} | {
    f"{name}.{member}": function
    for name in (*CALLED_CLASSES, "Result")
    for member, function in members_of(name).items()
}


def test_dir_shows_the_public_names_and_no_others():
    assert [name for name in dir(cosim) if not name.startswith("__")] == sorted(cosim.__all__)
    assert "__version__" in dir(cosim) and {"plan", "run"} <= set(FUNCTIONS)


def test_an_editor_sees_the_same_names():
    tree = ast.parse(inspect.getsource(cosim))
    (block,) = (node for node in tree.body if isinstance(node, ast.If))
    homes = {alias.name: line.module for line in block.body for alias in line.names}
    assert homes == {name: f"cosim.{cosim._MODULE_OF[name]}" for name in cosim.__all__}


@pytest.mark.parametrize("name", CALLABLES)
def test_its_keywords_are_explicit_and_typed(name):
    signature = inspect.signature(CALLABLES[name])
    assert signature.return_annotation is not signature.empty
    assert "._" not in str(signature)  # as `help` prints it, with no library's private types
    for parameter in signature.parameters.values():
        assert parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        assert parameter.name == "self" or parameter.annotation is not parameter.empty


@pytest.mark.parametrize("name", CALLABLES)
def test_its_docstring_has_an_example_that_fits_the_signatures(name):
    """A property needs only its sentence, and a method may be shown in its class's example."""
    owner, _, member = name.partition(".")
    text = inspect.getdoc(CALLABLES[name])
    assert text
    if member and ">>>" not in text:
        if not inspect.isfunction(vars(getattr(cosim, owner))[member]):
            return
        text = inspect.getdoc(getattr(cosim, owner))
        assert f".{member}(" in text
    examples = doctest.DocTestParser().get_examples(text)
    assert examples
    for node in ast.walk(ast.parse("".join(example.source for example in examples))):
        if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("cosim."):
            called = (
                getattr(cosim, node.func.attr) if isinstance(node.func.value, ast.Name) else None
            )
            if called:
                inspect.signature(called).bind(*node.args, **{k.arg: None for k in node.keywords})


@pytest.mark.parametrize("name", cosim.__all__)
def test_it_is_in_the_docs_with_its_keywords(name):
    rows = [row for row in PAGE.splitlines() if row.startswith("| `")]
    (row,) = (
        row for row in rows if re.search(rf"`{name}[`(]", row.split("|")[1]) and " has |" not in row
    )
    if name in CALLABLES:
        parameters = set(inspect.signature(CALLABLES[name]).parameters) - {"observer"}
        assert parameters <= set(re.findall(r"\w+", row))
    if name.endswith(("Problem", "Result")):
        assert [member for member in members_of(name) if f"`{member}" not in PAGE] == []
