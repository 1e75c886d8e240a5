"""Values from an independent implementation of the model."""

from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.instances.site_traffic import prepare
from cosim.observer import QuietObserver
from optimizer.channel.legs import legs_at
from optimizer.links.completion import probability_matrix
from tests.support import QUICK_KEYS, REFERENCE, json_lines, snapshot_of, totals

CASES = json_lines(REFERENCE / "throughput.jsonl")


@pytest.mark.parametrize("solver", ["lp", "matching"])
@pytest.mark.parametrize("case", [case for case in CASES if "trace" in case])
def test_throughput(case, solver):
    keys = {**QUICK_KEYS, **case["set"], "search.at": case["at"], "search.solver": solver}
    result = cosim.replay(REFERENCE / case["trace"], cosim.load_scenario(None, keys))
    assert totals(result) == totals(case)
    assert result["throughput"] == case["throughput"]
    assert result["search"]["fractional_solutions"] == 0


@pytest.mark.parametrize("first", [n for n, case in enumerate(CASES) if "trace" in case][::3])
def test_the_problems_throughput(first):
    cases = CASES[first : first + 3]  # one setting at three placements
    keys = {**cases[0]["set"], "trace.file": REFERENCE / cases[0]["trace"]}
    problem = cosim.PlacementProblem(cosim.load_scenario(None, keys))
    expected = [case["throughput"] for case in cases]
    assert [problem.throughput(*case["at"]) for case in cases] == expected
    assert problem.throughput(*np.transpose([case["at"] for case in cases])).tolist() == expected


@pytest.mark.parametrize("link", json_lines(REFERENCE / "links.jsonl"))
def test_stays_and_probabilities(link):
    sampling = {"start_s": link["time_s"], "instances": 1}
    keys = {"trace.file": REFERENCE / link["trace"], "sampling": sampling}
    case, _ = prepare(cosim.load_scenario(None, keys), QuietObserver())
    problem, vehicle = case.problem, case.covered[0].ids.index(link["vehicle"])
    instances, stays = problem.instances, problem.instances.stays_of(vehicle)
    cells_m = instances.cell_uv_m[instances.stay_cell[stays]]
    found = np.column_stack([cells_m, instances.stay_s[stays]])
    np.testing.assert_allclose(found, link["stays"], atol=1e-6, rtol=0)
    chances = probability_matrix(problem, legs_at(problem, np.array([link["at"]], dtype=float)))
    np.testing.assert_allclose(chances[vehicle], link["completion_probability"], atol=1e-6, rtol=0)


@pytest.mark.parametrize("case", [case for case in CASES if "scenario" in case])
def test_bologna_through_traci_and_from_sumos_own_fcd(case, bologna, sumo_fcd):
    config, before = Path(bologna, case["scenario"]), snapshot_of(bologna)
    keys = {**case["set"], "search.at": case["at"]}
    problem = cosim.PlacementProblem(cosim.load_scenario(config, keys))
    assert totals(problem.solve()) == totals(case)
    assert problem.throughput(*case["at"]) == case["throughput"]
    assert snapshot_of(bologna) == before
    recorded = cosim.replay(sumo_fcd(config, "--end", 660), cosim.load_scenario(None, keys))
    assert totals(recorded) == totals(case)
