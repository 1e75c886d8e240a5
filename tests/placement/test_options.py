"""Shared phases and a tolerance, through the commands."""

import json
from itertools import product

import numpy as np
import pytest

import cosim
from cosim.placement.answer import links_of
from cosim.reports.wording import run_facts
from optimizer.phases.sharing import PanelSharing
from optimizer.phases.throughput import SharedEstimate, fitting_links
from tests.support import REFERENCE, REFERENCE_SAMPLING, as_options, table

TRACE = REFERENCE / "urban.fcd.xml.gz"
COARSE = {"search.height_step_m": 5, "search.tilt_step_deg": 15, "search.solver": "matching"}
SHARED = {"ris.phases": "shared", "sampling.instances": 10}


def keys_of(*settings):
    return {k: v for each in (REFERENCE_SAMPLING, COARSE, *settings) for k, v in each.items()}


def replay(*settings, **options):
    return cosim.replay(TRACE, cosim.load_scenario(None, keys_of(*settings)), **options)


def pair(placement):
    return [placement["height_m"], placement["tilt_deg"]]


def nine_around(placement):
    return np.add(pair(placement), list(product((-1, 0, 1), (-2, 0, 2)))).round(9)


def served_together(problem, placement):
    return sum(len(shared.vehicles) for shared in PanelSharing(problem, np.array(placement)))


@pytest.fixture(scope="module")
def shared_run(tmp_path_factory):
    return replay(SHARED, out=tmp_path_factory.mktemp("shared") / "run", report=False)


def test_shared_phases_report_what_the_flag_gives_there_and_beat_the_steered_optimum(shared_run):
    few = {"sampling.instances": 10}
    there = replay(few, {"search.at": pair(shared_run["placement"])}, shared_phases=True)
    for name in ("throughput", "assigned", "interval_95", "expected_completions"):
        assert shared_run[name] == pytest.approx(there["shared_phases"][name], rel=1e-12)
    assert list(table(shared_run.folder / "throughput_map.csv")[0])[2] == "estimated_throughput"
    steered_best = replay(few, shared_phases=True)
    assert steered_best["shared_phases"]["throughput"] < shared_run["throughput"]
    assert shared_run["near_best"]["best_throughput"] < steered_best["throughput"]


def test_a_shared_run_names_the_tasks_that_the_panel_leaves_out(tmp_path):
    result = replay(SHARED, {"search.at": [70, 76]}, out=tmp_path, report=False)
    rows = table(tmp_path / "assignments.csv")
    left_out = [row for row in rows if row["status"] == "panel_full"]
    assert len(left_out) == result["bottleneck"]["panel_full"] > 0
    served = [row for row in rows if row["status"] == "assigned"]
    assert len(served) == result["assigned"]
    passing, failing = (
        cosim.explain(tmp_path, instance=int(row["instance"]), vehicle=row["vehicle"])
        for row in (served[0], left_out[0])
    )
    assert passing["completion_probability"] == float(served[0]["completion_probability"])
    terms = {term["term"]: term["db"] for term in passing["terms"]}
    assert terms["array factor (shared)"] < 0
    assert sum(terms.values()) == pytest.approx(passing["snr_db"])
    assert "set for other links" in failing["verdict"]


def test_the_estimate_is_near_what_real_phases_serve(recorded_case):
    case, placements = recorded_case({"sampling.instances": 20}), [[55.0, 69], [65, 75]]
    real = [served_together(case.problem, placement) / 20 for placement in placements]
    assert SharedEstimate(links_of(case))(np.array(placements)) == pytest.approx(real, rel=0.05)


def test_a_lone_link_has_the_whole_panel_and_several_have_82_percent():
    need = np.array([[0.9, 1], [0.4, 0.9], [0.41, 0.9], [0.3, 0.4], [0.4, 0.6], [0.2, np.inf]])
    first_vehicle = np.array([0, 1, 3, 3, 5, 6])
    assert fitting_links(need, first_vehicle, np.array([2, 0])).tolist() == [1, 2, 0, 2, 1]
    assert fitting_links(need, first_vehicle, np.array([1, 1])).tolist() == [1, 1, 0, 2, 1]
    assert fitting_links(need, first_vehicle, np.array([0, 2])).tolist() == [1, 1, 0, 1, 0]


@pytest.mark.parametrize("method", ["hill-climb", "grid", "genetic", "exact"])
def test_the_worst_throughput_is_the_least_of_the_nine(method, recorded_case):
    result = replay({"search.method": method, "search.tolerance": [1, 2]})
    links = links_of(recorded_case())
    nine = links(nine_around(result["placement"]))
    assert (result["worst_throughput"], result["throughput"]) == (nine.min(), nine[4])
    assert result.get("upper_bound", nine.min()) == nine.min()
    if method == "exact":
        plain = replay({"search.method": "exact"})
        assert links(nine_around(plain["placement"])).min() < nine.min()
        assert not {"worst_throughput", "safer_placement", "buildings"} & plain.keys()


def test_a_tolerance_combines_with_shared_phases_and_validation(recorded_case):
    few = {"sampling.instances": 3, "ris.rows": 100, "ris.columns": 100, "radio.tx_power_dbm": 32}
    result = replay(
        SHARED, few, {"search.tolerance": [1, 2], "search.method": "grid"}, validate=True
    )
    problem = recorded_case(few).problem
    worst = min(served_together(problem, each) for each in nine_around(result["placement"]))
    assert result["worst_throughput"] == worst / 3 > 0
    assert 0 < result["validation"]["worst_throughput"] <= result["validation"]["throughput"]


def test_validation_with_a_tolerance_compares_worst_with_worst():
    keys = {"sampling.instances": 10, "search.tolerance": [5, 10], "search.method": "grid"}
    checked = replay(keys, validate=True)["validation"]
    start_s, interval_s = (REFERENCE_SAMPLING[f"sampling.{k}_s"] for k in ("start", "interval"))
    there = replay(keys, {"sampling.start_s": start_s + 10 * interval_s})
    assert checked["best_throughput"] == there["worst_throughput"] < there["throughput"]


def test_validation_on_an_empty_road_says_so(tmp_path):
    rows = [f"{t},car,{10 * t - 50},{0 if t < 10 else 5000}" for t in range(20)]
    (trace := tmp_path / "t.csv").write_text("\n".join(["time,id,x,y", *rows]))
    keys = {**COARSE, "sampling.interval_s": 1, "sampling.instances": 10}
    result = cosim.replay(trace, cosim.load_scenario(None, keys), validate=True)
    assert result["validation"]["throughput"] == result["validation"]["vehicles"] == 0
    assert "has 0 vehicles per snapshot and the search had 1," in result["warnings"][-1]


def test_a_fragile_placement_comes_with_a_safer_one(recorded_case):
    links = links_of(recorded_case())
    heights_m = np.arange(30.0, 60)
    cliff_m = heights_m[
        np.diff(links(np.column_stack([heights_m, 0 * heights_m + 70]))).argmax() + 1
    ]
    result = replay({"search.at": [cliff_m, 70]})
    safer = result["safer_placement"]
    nine = links(nine_around(safer))
    assert (safer["worst_throughput"], safer["throughput"]) == (nine.min(), nine[4])
    best = replay({"search.method": "exact", "search.tolerance": [1, 2]})
    assert nine.min() >= 0.98 * best["worst_throughput"]
    assert f"height {safer['height_m']:g} m" in dict(run_facts(result))["Safer placement"]


def test_where_nothing_survives_the_tolerance_the_plain_best_is_given():
    result = replay({"search.tolerance": [100, 0]})
    assert (result["worst_throughput"], result["throughput"]) == (0, replay()["throughput"])
    assert "without mounting error" in result["warnings"][0]


@pytest.mark.parametrize(
    ("ranges", "named"),
    [
        ({"ris.height_m": [0, 50]}, ["ris.height_m"]),
        ({"ris.tilt_deg": [0, 40]}, ["ris.tilt_deg"]),
        ({"ris.height_m": [62, 62], "ris.tilt_deg": [88, 90]}, ["ris.tilt_deg"]),
        ({}, []),
    ],
)
def test_an_optimum_at_an_edge_that_could_move_is_warned_of(ranges, named):
    warnings = " ".join(replay(ranges, {"search.method": "grid"})["warnings"])
    assert [
        key for key in ("ris.height_m", "ris.tilt_deg") if f"edge of {key}" in warnings
    ] == named


def test_a_sweep_warns_when_the_map_beats_its_search_and_has_the_worst_throughput(cli):
    feeble = {"search.particles": 2, "search.max_rounds": 1, "search.height_step_m": 1}
    options = as_options(keys_of(feeble))
    words = "--trace", TRACE, "--vary", "search.tolerance=null,[1,2]", "--workers", 1, "--json"
    result = json.loads(cli("sweep", *words, *options).out)
    warning = result["warnings"][0]
    assert warning.startswith("search.tolerance=null, seed=1: the hill-climb search stopped at")
    plain, safe = result["rows"]
    assert plain["worst_throughput"] is None
    assert 0 < safe["worst_throughput"] <= safe["throughput"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run --tolerance 1", "--tolerance takes the numbers HEIGHT,TILT"),
        ("run --tolerance=-1,2", "search.tolerance"),
        ("run --search exact --set ris.phases=shared --set sampling.instances=2", "exact"),
        ("live --at 60,70 --set ris.phases=shared", "cannot use ris.phases: shared"),
        ("run --set radio.environment=map", "map needs buildings"),
        ("run --set radio.environment=map --set radio.los_a1=3", "los_a1"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(words, cause, cli):
    assert cause in cli(*words.split()).refusal
