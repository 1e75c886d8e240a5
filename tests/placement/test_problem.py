"""`cosim.PlacementProblem`. test_reference.py holds its throughput to the reference."""

import json
import pickle

import numpy as np
import pytest

import cosim
from tests.support import REFERENCE, REFERENCE_SAMPLING, as_options, json_lines

TRACE = REFERENCE / "urban.fcd.xml.gz"
KEYS = {**REFERENCE_SAMPLING, "search.height_step_m": 5, "search.tilt_step_deg": 15}


def problem_with(settings):
    return cosim.PlacementProblem(
        cosim.load_scenario(None, {**KEYS, "trace.file": TRACE, **settings})
    )


@pytest.fixture(scope="module")
def problem():
    return problem_with({"ris.height_m": [10, 80]})


def test_arrays_broadcast_and_every_placement_is_counted(problem):
    before = problem.evaluations
    grid = problem.throughput([[62], [75], [45]], np.array([72, 55]))
    assert grid.shape == (3, 2) and (grid[0, 0], grid[1, 1]) == (328 / 60, 306 / 60)
    assert type(problem.throughput(np.float32(62), 72)) is float
    assert problem.throughput([], 72).shape == (0,)
    assert problem.evaluations - before == 7
    assert problem.bounds == [(10, 80), (0, 90)]


def test_feasible_links_are_those_of_the_reference(problem):
    rows = problem.solve("grid").assignments
    links = [link for link in json_lines(REFERENCE / "links.jsonl") if link["trace"] == TRACE.name]
    assert len(links) > 2
    for link in links:
        instance = round((link["time_s"] - 20) / 2)
        names = rows[rows["instance"] == instance]["vehicle"].tolist()
        problem.feasible(*link["at"], instance)[:] = True  # The caller's copy is the caller's.
        assert not problem.feasible(0, 90, instance).any()
        feasible = problem.feasible(*link["at"], instance)
        assert feasible.shape == (len(names), 4)
        expected = [chance >= 0.75 for chance in link["completion_probability"]]
        assert feasible[names.index(link["vehicle"])].tolist() == expected


def test_solving_gives_the_commands_result_and_files_whatever_came_before(problem, cli, tmp_path):
    options = as_options({**KEYS, "ris.height_m": [10, 80]})
    printed = cli("replay", TRACE, *options, "--search", "exact", "--out", "command", "--json").out
    assert problem.solve()["search"]["method"] == "hill-climb"
    result = problem.solve(method="exact", out=tmp_path / "solved")
    assert result == json.loads(printed) and result["upper_bound"] == result["throughput"]
    assert problem.throughput(**result["placement"]) == result["throughput"]
    for path in (tmp_path / "command").glob("[a-z]*"):
        assert path.read_bytes() == (result.folder / path.name).read_bytes(), path.name


def test_a_pickled_problem_needs_no_input_and_keeps_its_warnings(tmp_path):
    (trace := tmp_path / TRACE.name).write_bytes(TRACE.read_bytes())
    keys = {"trace.file": trace, "sampling.instances": 900, "search.at": [62, 72]}
    problem = problem_with({**keys, "search.solver": "matching"})
    score, stored = problem.throughput(62, 72), pickle.dumps(problem)
    trace.unlink()
    copy = pickle.loads(stored)
    assert copy.throughput(62, 72) == score == copy.solve()["throughput"] > 0
    assert "instances, not 900" in copy.solve("grid")["warnings"][0]


def test_throughput_has_real_shared_phases_and_no_tolerance():
    keys = {"ris.phases": "shared", "sampling.instances": 2, "search.at": [70, 76]}
    problem = problem_with({**keys, "search.tolerance": [20, 0]})
    result = problem.solve()
    assert result["shared_phases"]["share_of_steered"] < 1
    assert pickle.loads(pickle.dumps(problem)).throughput(70, 76) == result["throughput"]
    assert result["throughput"] > result["worst_throughput"]


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("throughput", (np.nan, 70), "height_m must be from 0 to 1,000, but is nan"),
        ("throughput", (60, [70, 91]), "tilt_deg must be from 0 to 90, but is 91"),
        ("throughput", (-1.0, 70), "but is -1"),
        ("throughput", ("60", 70), "height_m must be a number or an array, but is '60'"),
        ("throughput", (None, 70), "but is None"),
        ("throughput", ([1, 2], [1, 2, 3]), "do not broadcast"),
        ("feasible", ([60, 61], 70, 0), "not arrays"),
        ("feasible", (60, 70, 60), "from 0 to 59, but is 60"),
        ("feasible", (60, 70, -1), "but is -1"),
        ("feasible", (60, 70, 1.5), "but is 1.5"),
        ("solve", ("best",), "'hill-climb', 'grid', 'genetic' or 'exact'"),
    ],
)
def test_bad_arguments_are_named(problem, method, arguments, words):
    with pytest.raises(cosim.InputError, match=words):
        getattr(problem, method)(*arguments)
