import json
from collections import Counter
from dataclasses import asdict
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.live.offloading import Slots
from cosim.live.policies import greedy, optimal
from cosim.live.world import Paths
from examples.least_loaded import choose
from tests.live.support import all_tasks, highway_law, in_the_town, on_the_road
from tests.support import TOWN, table, town_keys

# Uploads that span steps and often fail, with little room.
TIGHT = {"plan.server_capacity": 20, "street.panel_beams": 1, "live.duration_s": 20}
TIGHT |= {"task.deadline_s": 2.5, "task.size_bits": 5.5e8, "live.task_rate_per_s": 0.5}


def test_realised_completions_follow_the_prediction(town_plan, cli):
    keys = "--set", "task.completion_probability=0.1", "--duration", 50
    result = json.loads(cli("live", "--from", town_plan, *keys, "--json", "--no-report").out)
    assert result["assigned"] > 5000 and sum(result["completed_by_panel"]) > 100
    # Over the tasks that could fail, so that the sure ones hide nothing.
    missed = result["assigned"] - result["predicted_completed"]
    assert missed > 100
    assert result["outcomes"]["missed_deadline"] == pytest.approx(missed, abs=3 * missed**0.5)


@pytest.mark.parametrize("policy", ["optimal", "greedy", choose])
def test_an_upload_holds_a_slot_and_its_panels_beam(policy, tmp_path):
    scenario = cosim.load_scenario(None, town_keys(1) | TIGHT)
    result = cosim.run_live(scenario, policy=policy, out=tmp_path, report=False)
    sent = [row for row in table(tmp_path / "tasks.csv") if row["server"]]
    peaks = {"server": 0, "panel": 0}
    for now, holder in product({float(row["time_s"]) for row in sent}, peaks):
        held = Counter(
            row[holder]
            for row in sent
            if row[holder]
            and 0 <= now - float(row["time_s"]) < float(row["latency_s"] or 2.5) - 1e-6
        )
        peaks[holder] = max([peaks[holder], *held.values()])
    assert peaks == {"server": 20, "panel": 1} and result["outcomes"]["servers_full"] > 0
    feeds = [panel[5] for panel in scenario.plan.existing_panels]
    assert all(feeds[int(row["panel"])] == int(row["server"]) for row in sent if row["panel"])


def test_the_town_plays_in_sumo_and_its_folder_plays_again(cli, tmp_path):
    keys = {"plan.existing_servers": [[0, 0, 60]], "live.duration_s": 3}
    first = cosim.run_live(cosim.load_scenario("town", keys), out=tmp_path / "first", report=False)
    again = cli("live", "--from", "first", "--json", "--no-report")
    assert json.loads(again.out) == first and first["completed"] > 0
    assert not any("size" in warning for warning in first["warnings"])  # SUMO was asked.


@given(st.integers(0, 10**6))
def test_the_offer_keeps_to_the_beams_and_loses_no_task(seed):
    rng = np.random.default_rng(seed)
    capacity, panel_server, tasks = rng.integers(0, 4, 2), rng.integers(0, 2, 2), 5
    probability = rng.random((tasks, 4)) ** [3, 3, 0.5, 0.5]
    useful = probability >= 0.6
    useful[:, 2:] &= ~useful[:, panel_server]
    slots = Slots(Paths(capacity, np.zeros((2, 2)), panel_server, 1))
    offered = np.array(slots.offered_paths(probability, useful))
    server_of = np.array([0, 1, *panel_server])
    assert (server_of[offered] == [0, 1]).all()
    assert np.bincount(offered.ravel(), minlength=4)[2:].max() <= 1

    def fits(paths):
        used = [path for path in paths if path is not None]
        loads = np.bincount(server_of[used], minlength=2)
        return (loads <= capacity).all() and used.count(2) <= 1 and used.count(3) <= 1

    choices = [[None, *np.flatnonzero(row >= 0.6)] for row in probability]
    most = max(tasks - paths.count(None) for paths in product(*choices) if fits(paths))
    chances = np.take_along_axis(probability, offered, axis=1)
    decision = cosim.Decision(0, [""] * tasks, chances, chances >= 0.6, chances, capacity)
    assert sum(server >= 0 for server in optimal(decision)) == most


@pytest.mark.parametrize("policy", [optimal, greedy])
def test_the_built_in_policies_take_a_plan_of_more_than_64_servers(policy):
    chances, slots = np.eye(70)[[69, 5, 64, 64]], np.ones(70, int)
    decision = cosim.Decision(0, list("abcd"), chances, chances > 0, 1 - chances, slots)
    assert sorted(policy(decision)) == [-1, 5, 64, 69]


def test_at_the_sustainable_rate_at_most_1_percent_are_turned_away(town_plan):
    plan = cosim.load_result(town_plan)

    def turned_away(times_the_rate, duration_s):
        rate_per_s = times_the_rate * plan["sustainable_task_rate_per_s"]
        live = {"task_rate_per_s": rate_per_s, "step_s": 0.1, "duration_s": duration_s}
        # 100 MHz hold five channels of 20 MHz.
        result = cosim.run_live(
            cosim.load_scenario(plan, {"live": live, "plan.server_capacity": 5})
        )
        assert result["assigned"] > 500
        return result["outcomes"]["servers_full"] / result["assigned"]

    assert turned_away(1, 30) <= 0.01 < turned_away(4, 8)


@pytest.mark.parametrize(
    "question", [{"joint": True, "servers": 1, "panels": 1}, {"budget": 1.1}, {"target_share": 0.3}]
)
def test_a_plans_folder_and_its_result_play_its_equipment(question, cli):
    keys = {name: value for name, value in town_keys(1).items() if not name.startswith("plan.")}
    keys |= {"plan.mounts": TOWN / "mounts.csv", "sampling.instances": 2, "live.duration_s": 2}
    plan = cosim.plan(cosim.load_scenario(None, keys), **question, out="plan", report=False)
    played = json.loads(cli("live", "--from", "plan", "--json", "--no-report").out)
    for kind in ("servers", "panels"):
        places = [[item["x_m"], item["y_m"]] for item in plan[kind]]
        assert [[item["x_m"], item["y_m"]] for item in played[kind]] == places
    result = cosim.run_live(plan)
    assert result["outcomes"] == played["outcomes"] and result["completed"] > 50
    assert len(result.assignments) == result["tasks"]


def test_a_path_loss_that_restates_the_highway_law_gives_its_live_run(cli):
    keys = {"radio.tx_power_dbm": 8, "live.duration_s": 3}  # weak, so that the law matters
    own, summary = all_tasks(in_the_town(keys), path_loss=highway_law)
    built_in, _ = all_tasks(in_the_town(keys | {"street.environment": "highway"}))
    assert [asdict(task) for task in own] == [pytest.approx(asdict(task)) for task in built_in]
    assert summary["outcomes"] != cosim.run_live(in_the_town(keys))["outcomes"]

    result = cosim.run_live(in_the_town(keys), path_loss=highway_law, out="own", report=False)
    assert (result["outcomes"], result["path_loss"]) == (summary["outcomes"], "highway_law")
    assert "pass that function again" in cli("live", "--from", "own").refusal
    again = cosim.run_live(cosim.load_result("own"), path_loss=highway_law)
    assert again["latency_s"] == result["latency_s"]


@pytest.mark.parametrize(
    ("scenario_of", "path_loss", "cause"),
    [
        (in_the_town, 80, "must be a function"),
        (in_the_town, lambda legs: (legs.distance_m * np.nan, 3), "NaN"),
        (in_the_town, lambda legs: (np.zeros((len(legs), 2)), 3), "shape"),
        (on_the_road, highway_law, "has no direct path"),
    ],
)
def test_a_path_loss_that_cannot_be_used_is_refused(scenario_of, path_loss, cause):
    with pytest.raises(cosim.InputError, match=cause):
        cosim.run_live(scenario_of(), path_loss=path_loss)


def test_a_plan_made_from_a_stored_folder_plays_the_original_traffic(cli, tmp_path):
    keys = {"sampling.instances": 2, "sampling.interval_s": 10, "live.duration_s": 6}
    result = cosim.plan(in_the_town(keys), out="0", report=False)
    expected = cosim.run_live(result)["outcomes"]
    for before, out in ("01", "12"):
        stored = {"trace.file": f"{before}/trace.fcd.xml.gz"}
        scenario = cosim.load_scenario(f"{before}/scenario.yaml", stored)
        result = cosim.plan(scenario, out=out, report=False)
    played = cli("live", "--from", "2", "--json", "--no-report")
    assert json.loads(played.out)["outcomes"] == expected == cosim.run_live(result)["outcomes"]
    assert "empty" not in played.err

    (tmp_path / "1" / "scenario.yaml").unlink()
    assert "holds only snapshots" in cli("live", "--from", "2").refusal
    whole = cli("live", "--from", "2", "--trace", TOWN / "town.fcd.xml.gz", "--json", "--no-report")
    assert json.loads(whole.out)["outcomes"] == expected


def completes_in_a_street(folder, keys=(), *, tunnel=False, walls=""):
    """Whether a car that stands at the origin gets any task to a server 100 m north of it."""
    rows = "".join(f"{time_s},car,0,0,90,0\n" for time_s in range(4))
    (folder / "t.csv").write_text(f"time,id,x,y,angle,speed\n{rows}")
    lane = '<lane id="e_0" shape="-100,0 100,0"/>'
    mark = '<param key="tunnel" value="yes"/>' * tunnel
    (folder / "net.xml").write_text(f'<net><edge id="e">{lane}{mark}</edge></net>')
    (folder / "walls.xml").write_text(f"<additional>{walls}</additional>")
    files = {"trace.file": folder / "t.csv", "traffic.net": folder / "net.xml"}
    files |= {"buildings.files": [folder / "walls.xml"] * bool(walls)}
    server = {"plan.existing_servers": [[0, 100, 6]], "live.task_rate_per_s": 10}
    result = cosim.run_live(cosim.load_scenario(None, files | server | dict(keys)))
    assert result["tasks"] > 20
    return result["completed"] > 0


def test_tunnels_raised_buildings_and_reflections_count(tmp_path):
    def block(x_m, y_m, width_m, depth_m, base_m=0):
        corners = [(0, 0), (width_m, 0), (width_m, depth_m), (0, depth_m)]
        shape = " ".join(f"{x_m + dx},{y_m + dy}" for dx, dy in corners)
        heights = f'<param key="height" value="30"/><param key="min_height" value="{base_m}"/>'
        return f'<poly id="{x_m}" type="building" shape="{shape}">{heights}</poly>'

    between, beside = block(-5, 45, 10, 10), block(12, 10, 10, 80)
    assert completes_in_a_street(tmp_path)
    assert not completes_in_a_street(tmp_path, tunnel=True)
    assert not completes_in_a_street(tmp_path, walls=between + beside)
    assert completes_in_a_street(tmp_path, walls=block(-5, 45, 10, 10, base_m=8))
    # Free space over 103 m is 88 dB, and a grazing bounce adds 2; the blocked law gives 111.
    assert completes_in_a_street(tmp_path, {"street.reflections": 1}, walls=between + beside)
    assert not completes_in_a_street(tmp_path, {"street.reflections": 1}, walls=between)
