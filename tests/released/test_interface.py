"""A program written against a release keeps working: all that it could use is still there."""

import json
import pkgutil

import pytest

import cosim
from tests.released import interface

RELEASED = {
    release: json.loads((folder / "interface.json").read_text())
    for release, folder in interface.STORED.items()
}


def each_of(part):
    return [(release, name) for release in RELEASED for name in RELEASED[release].get(part, ())]


def as_json(value):
    return json.loads(json.dumps(value))


@pytest.mark.parametrize(("release", "command"), each_of("commands"))
def test_a_command_keeps_its_flags_and_arguments(release, command):
    then, now = RELEASED[release]["commands"][command], as_json(interface.commands()[command])
    assert {flag: now["flags"].get(flag) for flag in then["flags"]} == then["flags"]
    assert now["arguments"] == then["arguments"]


@pytest.mark.parametrize(("release", "name"), each_of("python"))
def test_a_public_name_keeps_its_parameters(release, name):
    then, now = RELEASED[release]["python"][name], interface.python_names()[name]
    if (release, name) in (("980471f", "replay"), ("9298443", "replay")):
        # Its `**options` were the keywords of `run`.
        keywords = [
            each for each in RELEASED[release]["python"]["run"] if each[1] == "KEYWORD_ONLY"
        ]
        then = [each for each in then if each[1] != "VAR_KEYWORD"] + keywords
    assert_takes_the_same(now, then)


@pytest.mark.parametrize("release", ["7b7ede9"])
def test_a_public_class_keeps_its_members(release):
    then, now = RELEASED[release]["members"], interface.class_members()
    assert then.keys() - now.keys() == set()
    for name, parameters in then.items():
        assert_takes_the_same(now[name], parameters)


def assert_takes_the_same(now, then):
    """New parameters come last, and have a default."""
    positional = [each for each in then if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [each for each in then if each not in now] == []
    assert [each for each in now if each not in then and "_empty" in each[2]] == []


def test_the_session_and_the_errors_keep_their_shape():
    assert [n for n in interface.SESSION_MEMBERS if not hasattr(cosim.LiveSession, n)] == []
    assert issubclass(cosim.InputError, cosim.CosimError)


@pytest.mark.parametrize(("release", "road"), each_of("keys"))
def test_every_key_keeps_its_default(release, road):
    then, now = RELEASED[release]["keys"][road], as_json(interface.keys()[road])
    assert {key: now.get(key, "gone") for key in then} == then


def test_results_keep_their_fields_and_tables_their_columns(tmp_path):
    fields, headers = interface.results(tmp_path)
    for released in RELEASED.values():
        for command, then in released["fields"].items():
            assert set(then) - set(fields[command]) == set(), command
        for name, then in released["headers"].items():
            assert headers[name][: len(then)] == then


def test_no_package_hides_a_public_function():
    """Importing cosim.x would put the package in the place of a function of that name."""
    modules = {each.name for each in pkgutil.iter_modules(cosim.__path__)}
    assert modules & set(cosim.__all__) == set()
