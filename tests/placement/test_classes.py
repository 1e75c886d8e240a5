"""Runs with classes of tasks."""

import numpy as np
import pytest

import cosim
from tests.support import QUICK_KEYS, REFERENCE, REFERENCE_SAMPLING, TOWN, table
from tests.traffic.simulation.small_road import write_road

URBAN = {**REFERENCE_SAMPLING, **QUICK_KEYS, "trace.file": REFERENCE / "urban.fcd.xml.gz"}
BULK = {"deadline_s": 0.35, "size_bits": 8.5e7, "completion_probability": 0.5}
URGENT = {"deadline_s": 0.05, "workload_gflop": 20, "size_bits": 9e6, "completion_probability": 0.9}
MIXED = {"task.classes": [{"name": "bulk", **BULK}, {"name": "=urgent", "share": 2, **URGENT}]}
AT = {"search.at": [62, 72]}


def scenario_of(*settings):
    return cosim.load_scenario(None, {k: v for each in settings for k, v in each.items()})


def test_each_types_links_are_those_of_a_run_with_only_its_values():
    town = {**QUICK_KEYS, **AT, "trace.file": TOWN / "town.fcd.xml.gz", "radio.tx_power_dbm": 23}
    town |= {"site": {"x_m": 240, "y_m": 190, "bearing_deg": 0}}
    town |= {"sampling": {"start_s": 100, "interval_s": 4, "instances": 30}}
    by_type = [
        {"name": "bulk", "vehicle_types": "lorry", **BULK},
        {"name": "urgent", "vehicle_types": "van", **URGENT},
    ]

    def links(problem):
        return np.vstack([problem.feasible(62, 72, instance) for instance in range(30)])

    mixed = cosim.PlacementProblem(scenario_of(town, {"task.classes": by_type}))
    names = mixed.solve().assignments["class"].fillna("").to_numpy()
    plain = links(cosim.PlacementProblem(scenario_of(town)))
    np.testing.assert_array_equal(links(mixed)[names == ""], plain[names == ""])
    for name, kind, values in (("bulk", "lorry", BULK), ("urgent", "van", URGENT)):
        own = {"task": values, "traffic.vehicle_types": kind}
        alone = links(cosim.PlacementProblem(scenario_of(town, own)))
        np.testing.assert_array_equal(links(mixed)[names == name], alone)
        assert 0 < alone.mean() < 1 and (alone != plain[names == name]).any()


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        (
            {"search.tolerance": [1, 2], "sampling.instances": 4},
            {"compare": True, "validate": True},
        ),
        ({"ris.phases": "shared", "sampling.instances": 2, "search.method": "grid"}, {}),
        ({"road_grid.rule": "whole-cells", "sampling.instances": 4}, {}),
    ],
)
def test_one_class_for_all_gives_the_run_that_has_its_values(keys, options):
    """So no search, baseline or check reads `task.*` past the class."""
    classed = scenario_of(URBAN, keys, {"task.classes": [{"name": "all", **BULK}]})
    found, expected = (
        cosim.run(each, **options) for each in (classed, scenario_of(URBAN, keys, {"task": BULK}))
    )
    assert found.pop("classes")["all"]["assigned"] == found["assigned"] > 0
    found.get("shared_phases", {}).pop("classes", None)
    for result in (found, expected):
        for method in result.get("methods", {}).values():
            del method["seconds"]
    assert found == expected


@pytest.fixture(scope="module")
def mixed_run(tmp_path_factory):
    scenario = scenario_of(URBAN, MIXED, AT, {"sampling.instances": 8, "seed": 5})
    return cosim.run(scenario, out=tmp_path_factory.mktemp("mixed"), shared_phases=True)


def test_the_tables_agree_with_the_result_and_with_each_classes_threshold(mixed_run):
    rows = table(mixed_run.folder / "assignments.csv")
    shared = table(mixed_run.folder / "shared_links.csv")
    assert list(rows[0])[-1] == list(shared[0])[-1] == "class"
    least = {}
    for name, cell in (("bulk", "bulk"), ("=urgent", "'=urgent")):
        own = [row for row in rows if row["class"] == cell]
        served = [row for row in own if row["status"] == "assigned"]
        expected = {"vehicles": len(own), "assigned": len(served), "share": len(served) / len(own)}
        assert mixed_run["classes"][name] == expected
        together = [row for row in shared if row["class"] == cell]
        assert mixed_run["shared_phases"]["classes"][name]["assigned"] == len(together) > 0
        least[name] = min(float(row["completion_probability"]) for row in served + together)
    assert 0.5 <= least["bulk"] < 0.9 <= least["=urgent"]


def test_a_folder_replays_to_the_same_classes_and_explains_each(mixed_run):
    folder = mixed_run.folder
    again = cosim.replay(folder / "trace.fcd.xml.gz", folder / "scenario.yaml")
    assert again.assignments.equals(mixed_run.assignments) and again["warnings"] == []
    served = again.assignments.query("status == 'assigned'")
    for name, values, window_s in (("bulk", BULK, 0.34103), ("=urgent", URGENT, 0.049)):
        row = served[served["class"] == name].iloc[0]
        link = cosim.explain(folder, instance=int(row["instance"]), vehicle=row["vehicle"])
        assert (link["class"], link["threshold"]) == (name, values["completion_probability"])
        assert link["completion_probability"] == row["completion_probability"]
        assert sum(stay["seconds"] for stay in link["stays"]) == pytest.approx(window_s)
        sent_bits = 20e6 * window_s * np.log2(1 + 10 ** (link["needed_snr_db"] / 10))
        assert sent_bits == pytest.approx(values["size_bits"])


def test_traci_and_sumos_own_trace_draw_the_same_classes(tmp_path, sumo_fcd):
    config = write_road(tmp_path / "road")
    keys = {**QUICK_KEYS, **MIXED, **AT, "seed": 3, "site.bearing_deg": 0}
    keys["sampling"] = {"start_s": 10, "interval_s": 2, "instances": 10}
    stepped = cosim.run(cosim.load_scenario(config, keys))
    recorded = cosim.replay(sumo_fcd(config, "--seed", 3), scenario_of(keys))
    columns = ["time_s", "vehicle", "class"]
    assert stepped.assignments[columns].equals(recorded.assignments[columns])
    assert min(each["vehicles"] for each in stepped["classes"].values()) > 10


def test_a_class_with_no_time_is_warned_of_and_explained(tmp_path):
    late = {"name": "late", "deadline_s": 0.005}
    few = {"sampling.instances": 2}
    scenario = scenario_of(URBAN, AT, few, {"task.classes": [late, {"name": "usual"}]})
    result = cosim.run(scenario, out=tmp_path, report=False)
    assert result["classes"]["late"]["share"] == 0 < result["classes"]["usual"]["share"]
    assert "'late' has no time to upload" in result["warnings"][0]
    row = result.assignments.query("`class` == 'late'").iloc[0]
    link = cosim.explain(tmp_path, instance=int(row["instance"]), vehicle=row["vehicle"])
    assert "the deadline is 0.005 s, which leaves no time" in link["verdict"]
    weak = cosim.run(cosim.load_scenario(scenario, {"radio.tx_power_dbm": -60}))
    assert "the upload needs 32.5 dB" in weak["nothing_served"]  # 2^(19.66 / 20 / 0.09103) − 1


def test_a_sweep_varies_one_classes_value_and_has_each_ones_share(
    mixed_run, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr("cosim.reports.sweep_figures.write_sweep_plots", lambda *_, **__: None)
    vary = {"task.classes.bulk.size_bits": [BULK["size_bits"], 1e12]}
    scenario = mixed_run.folder / "scenario.yaml"
    usual, huge = cosim.sweep(scenario, vary, out=tmp_path / "own", workers=1)["rows"]
    assert list(usual)[-2:] == ["class_share.bulk", "class_share.=urgent"]
    assert list(usual.values())[-2:] == [each["share"] for each in mixed_run["classes"].values()]
    assert huge["class_share.bulk"] == 0 < huge["class_share.=urgent"]
    values = f"task.classes.bulk.size_bits={BULK['size_bits']},1e12"
    printed = cli("sweep", "--scenario", scenario, "--vary", values, "--out", "own").out
    assert "2 were finished earlier" in printed and f"{usual['class_share.bulk']:.6g}" in printed
    compared = cosim.sweep(scenario, {}, seeds=[5], compare=True, out=tmp_path / "all", workers=1)
    sizes = [each["vehicles"] for each in mixed_run["classes"].values()]
    for row in compared["rows"]:
        assert np.dot(sizes, list(row.values())[-2:]) == pytest.approx(row["assigned"])
