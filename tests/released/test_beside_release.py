"""On one processor, this version and each release agree to the last digit."""

import gzip
import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import shapely
import yaml

from benchmarks.release import PACKAGES, unpacked
from tests.released.comparing import assert_same_columns, assert_same_fields, stored_result
from tests.released.interface import SMALL_TOWN
from tests.support import DATA, as_options

OPTIONS = "--no-report", "--json", "--out"


def python_in(tree, *words):
    return subprocess.check_output([sys.executable, *words], cwd=tree, text=True)


@pytest.fixture
def release(request, tmp_path_factory):
    try:
        tree = unpacked(request.param, tmp_path_factory.mktemp("release"))
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"this copy has no git history with commit {request.param}")
    for package in PACKAGES:
        found = python_in(tree, "-c", f"import {package}; print({package}.__file__)")
        assert found.startswith(str(tree))
    return tree


def params(element):
    return {param.get("key"): param.get("value") for param in element.findall("param")}


def unwound(item):
    """The release's rings ran either way round, against RFC 7946."""
    is_footprint = item.get("type") in ("Polygon", "MultiPolygon")
    return shapely.geometry.shape(item).normalize().wkb if is_footprint else item


def content_of(path):
    """What a file says, without its comments and layout."""
    data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    if ".xml" in path.suffixes:
        elements = [each for each in ElementTree.fromstring(data).iter() if each.tag != "param"]
        return {
            "elements": [[e.tag, e.attrib, (e.text or "").strip(), params(e)] for e in elements]
        }
    return yaml.safe_load(data) if path.suffix == ".yaml" else json.loads(data, object_hook=unwound)


@pytest.mark.parametrize("release", ["980471f"], indirect=True)
def test_a_run_and_a_live_run_give_the_same_values(release, cli, tmp_path):
    for words, file in (
        (("run", "--scenario", "highway"), "assignments.csv"),
        (("live", "--from", DATA / "released" / "live"), "tasks.csv"),
    ):
        theirs, ours = release / words[0], tmp_path / words[0]
        python_in(release, "-m", "cosim", *words, *OPTIONS, theirs)
        assert cli(*words, *OPTIONS, ours).status == 0
        assert_same_fields(stored_result(ours), stored_result(theirs), exactly=True)
        assert_same_columns(ours / file, theirs / file, exactly=True)


@pytest.mark.parametrize("release", ["9298443"], indirect=True)
def test_a_plan_gives_the_same_values_in_every_file(release, cli, tmp_path):
    words = "plan", *as_options(SMALL_TOWN | {"plan.mounts": "null"}), "--validate", *OPTIONS
    theirs, ours = release / "plan", tmp_path / "plan"
    python_in(release, "-m", "cosim", *words, theirs)
    assert cli(*words, ours).status == 0
    assert {path.name for path in ours.iterdir()} >= {path.name for path in theirs.iterdir()}
    for then in sorted(theirs.glob("[!.]*")):
        if then.suffix == ".csv":
            assert_same_columns(ours / then.name, then, exactly=True)
        else:
            assert_same_fields(content_of(ours / then.name), content_of(then), exactly=True)
