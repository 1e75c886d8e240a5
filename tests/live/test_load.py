"""Live runs of a plan under a load."""

import gzip
import json
import math
from collections import Counter
from dataclasses import asdict
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import kstest

import cosim
from examples.least_loaded import choose
from tests.live.support import WEIGHTED, all_tasks, highway_law, in_the_town, under_load
from tests.support import TOWN, json_lines, table

REFERENCE = json_lines(TOWN / "load.jsonl")
# One channel of 1 MHz with Shannon's rate, on which a path loss of 100 dB gives an SNR of 0 dB.
PLAIN = {"radio": {"bandwidth_mhz": 1, "tx_power_dbm": 0, "antenna_gain": 1, "noise_dbm": -100}}
PLAIN |= {"task.workload_gflop": 0, "plan.existing_servers": [[0, 10, 6]]}


def on_a_street(folder, positions, keys, seconds=20):
    """`positions` gives each vehicle's x at a time."""
    rows = (
        f"{time_s},{name},{x_m(time_s)},0,90,{x_m(time_s + 1) - x_m(time_s)}\n"
        for time_s in range(seconds)
        for name, x_m in positions.items()
    )
    (folder / "t.csv").write_text("time,id,x,y,angle,speed\n" + "".join(rows))
    lane = '<lane id="e_0" shape="-2000,0 2000,0"/>'
    (folder / "net.xml").write_text(f'<net><edge id="e">{lane}</edge></net>')
    files = {"trace.file": folder / "t.csv", "traffic.net": folder / "net.xml"}
    return cosim.load_scenario(None, files | PLAIN | keys)


@pytest.fixture(scope="module")
def standing_town(tmp_path_factory):
    """Each of the reference's 12 snapshots, held for 8 s."""
    root = ElementTree.fromstring(gzip.decompress((TOWN / "town.fcd.xml.gz").read_bytes()))
    steps, rows = {float(step.get("time")): step for step in root}, []
    for second in range(96):
        for each in steps[100 + 10 * (second // 8)]:
            values = ",".join(map(each.get, ("x", "y", "angle", "type")))
            rows.append(f"{second},{each.get('id')} {second // 8},{values},0\n")
    path = tmp_path_factory.mktemp("standing") / "town.csv"
    path.write_text("time,id,x,y,angle,type,speed\n" + "".join(rows))
    return path


@pytest.mark.parametrize("line", [2, 3, 7], ids=["panels", "interference", "channels"])
def test_standing_vehicles_get_the_references_share(line, standing_town):
    case = REFERENCE[line]
    keys = {key: value for key, value in case["set"].items() if not key.startswith("sampling")}
    result = cosim.run_live(
        in_the_town(keys | {"trace.file": standing_town, "sampling.start_s": 0})
    )
    assert result["tasks"] > 15_000
    assert result["completed"] / result["tasks"] == pytest.approx(case["share"], abs=0.01)
    assert result["latency_s"]["mean"] == pytest.approx(case["mean_latency_s"], rel=0.03)
    assert sum(result["load"]["lost"].values()) == result["tasks"] - result["completed"]


def test_one_server_is_an_md1_queue_with_poisson_arrivals(tmp_path):
    keys = {"plan.task_rate_per_s": 50, "task.size_bits": 5000, "task.deadline_s": 2}
    scenario = on_a_street(tmp_path, {"a": lambda _: 0, "b": lambda _: 9}, keys, 150)
    tasks, summary = all_tasks(scenario, path_loss=lambda legs: (100, 0))
    # A service takes 5 ms, so the utilisation is 0.5, and the mean wait is half a service.
    assert summary["completed"] == summary["tasks"] == pytest.approx(15_000, rel=0.03)
    assert summary["latency_s"]["mean"] == pytest.approx(0.0075, rel=0.03)
    assert summary["servers"][0]["busy"] == pytest.approx(0.5, abs=0.015)
    assert summary["energy_j"] == pytest.approx(0.001 * 0.005 * len(tasks))
    gaps_s = np.diff([task.time_s for task in tasks if task.vehicle == "a"])
    assert kstest(gaps_s, "expon", (0, 1 / 50)).pvalue > 0.01


def test_an_upload_follows_its_vehicle_across_steps(tmp_path):
    """The rate doubles at x = 100.5 m, the border of a cell, which the car passes at 10.05 s."""
    keys = {"plan.task_rate_per_s": 0.25, "live.arrivals": "periodic", "task.deadline_s": 4}
    keys |= {"task.size_bits": 3.9e6, "road_grid.cell_m": 1}
    scenario = on_a_street(tmp_path, {"car": lambda time_s: 10 * time_s}, keys)
    tasks, _ = all_tasks(
        scenario,
        path_loss=lambda legs: (100 - 10 * math.log10(3) * (legs.vehicle_m[:, 0] > 100), 0),
    )
    slow_s = np.clip([10.05 - task.time_s for task in tasks], 0, 3.9)
    assert ((slow_s > 0) & (slow_s < 3.9)).any() and np.diff(
        [t.time_s for t in tasks]
    ) == pytest.approx(4)
    assert [task.latency_s for task in tasks] == pytest.approx(
        slow_s + (3.9 - slow_s) / 2, abs=1e-5
    )
    assert [task.u_m for task in tasks] == pytest.approx([10 * task.time_s for task in tasks])


def test_trees_weaken_a_live_link(tmp_path):
    """Weissberger's law gives 7.4 dB for 10 m of crown at 5.9 GHz."""
    (tmp_path / "trees.csv").write_text("x_m,y_m\n0,50\n")
    keys = {"plan.task_rate_per_s": 5, "task.size_bits": 1000}
    keys |= {"plan.existing_servers": [[0, 100, 6]], "trees.default_crown_m": 10}
    snr_db = set()
    for files in (None, [tmp_path / "trees.csv"]):
        scenario = on_a_street(tmp_path, {"car": lambda _: 0}, keys | {"trees.files": files}, 3)
        all_tasks(scenario, lambda decision: [snr_db.add(decision.snr_db.item())])
    assert max(snr_db) - min(snr_db) == pytest.approx(7.4, abs=0.1)


def test_the_step_changes_no_task():
    keys = {"task.classes": WEIGHTED, "street.vehicle_shading": False}
    coarse, summary = all_tasks(under_load(keys))
    fine, other = all_tasks(under_load(keys | {"live.step_s": 0.25}))
    assert [(t.time_s, t.vehicle, t.task_class) for t in coarse] == [
        (t.time_s, t.vehicle, t.task_class) for t in fine
    ]
    assert other["completed"] == pytest.approx(summary["completed"], rel=0.01)
    assert not any("longer than the deadline" in warning for warning in summary["warnings"])
    assert all_tasks(under_load(keys | {"live.seed": 2}))[0][0].time_s != coarse[0].time_s


def test_a_policy_chooses_the_power_and_pays_for_the_energy(tmp_path):
    keys = {"plan.task_rate_per_s": 1, "live.arrivals": "periodic", "task.size_bits": 1e4}
    keys |= {"task.classes": [{"name": "own", "weight": 4, "workload_gflop": 20}]}
    live = {"power_levels_db": [0, -10], "energy_price": 2, "local_tflops": 1, "local_power_w": 50}
    answers = iter([0, (0, 1), cosim.LOCAL, None])
    scenario = on_a_street(tmp_path, {"car": lambda _: 0}, keys | {"live": live}, 4)
    tasks, summary = all_tasks(scenario, lambda _: [next(answers)], path_loss=lambda _: (90, 0))
    full_s = 0.01 / math.log2(11)
    energies_j = [0.001 * full_s, 0.0001 * 0.01, 50 * 0.02, 0]
    assert [task.upload_s for task in tasks] == pytest.approx([full_s, 0.01, None, None])
    assert [task.energy_j for task in tasks] == pytest.approx(energies_j)
    assert [(t.power_db, t.cause) for t in tasks] == [
        (0, None),
        (-10, None),
        (None, None),
        (None, "declined"),
    ]
    assert summary["reward"] == pytest.approx(3 * 4 - 2 * sum(energies_j))


def test_a_plan_is_played_on_its_own_channels_and_delivers_its_share(cli):
    keys = {"radio.channels": 2, "radio.bandwidth_mhz": 20, "plan.existing_channels": [1, 1, 0]}
    keys |= {"sampling.interval_s": 3, "sampling.instances": 10, "live.duration_s": 30}
    plan = cosim.plan(under_load(keys), out="plan", report=False)
    live = json.loads(cli("live", "--from", "plan", "--json", "--no-report").out)
    assert live["completed"] / live["tasks"] == pytest.approx(plan["share"], abs=0.02)
    for name, tolerance in (("channel", 0), ("busy", 0.06)):
        expected = [server[name] for server in plan["servers"]]
        assert [server[name] for server in live["servers"]] == pytest.approx(
            expected, abs=tolerance
        )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"plan.server_capacity": 0}, "processors"),
        ({"street.range_m": 5}, "weak_link"),
        ({"task.workload_gflop": 1e4, "live.local_tflops": 1}, "weak_link"),  # no time to upload
    ],
)
def test_a_run_in_which_nothing_completes(keys, cause, tmp_path):
    keys = keys | {"plan.task_rate_per_s": 5, "task.size_bits": 1000}
    scenario = on_a_street(tmp_path, {"car": lambda _: 0}, keys, 4)
    for policy in ("strongest", lambda _: [0]):
        result = cosim.run_live(scenario, policy=policy, out=tmp_path / "out", overwrite=True)
        assert result["load"]["lost"][cause] == result["tasks"] > 0


def test_own_policies_see_the_queues_and_the_interference():
    seen = []

    def strongest(decision):
        seen.append(decision)
        return [decision.snr_db[0].argmax()]

    own, built_in = all_tasks(under_load(), strongest), all_tasks(under_load())
    assert [t.latency_s for t in own[0]] == [t.latency_s for t in built_in[0]]
    assert built_in[1]["policy"] == "strongest" and any(built_in[1]["completed_by_panel"])
    for decision in seen:
        before = [t for t in own[0] if t.time_s < decision.time_s < t.time_s + 0.1]
        sending = [
            t for t in before if t.latency_s and decision.time_s < t.time_s + t.latency_s - 0.00897
        ]
        assert len(sending) <= decision.queued.sum() <= len(before)
        assert decision.queued.any() or not decision.interference_db.any()
    assert max(decision.interference_db.max() for decision in seen) > 3
    for policy in (choose, "greedy"):
        assert cosim.run_live(under_load(), policy=policy)["completed"] > 0.7 * own[1]["completed"]


def test_an_own_path_loss_under_a_load():
    own, summary = all_tasks(under_load(), path_loss=highway_law)
    built_in, _ = all_tasks(under_load({"street.environment": "highway"}))
    assert [asdict(t) for t in own] == [pytest.approx(asdict(t)) for t in built_in]
    assert summary["load"] != cosim.run_live(under_load())["load"]


def test_ending_a_session_early_settles_every_task():
    with cosim.LiveSession(under_load({"live.duration_s": 20})) as session:
        tasks = [task for _ in range(3) for task in session.step()] + session.finish()
        assert session.summary()["duration_s"] == 3
    assert sorted(task.time_s for task in tasks) == [t.time_s for t in all_tasks(under_load())[0]]
    assert all(task.outcome for task in tasks)


@pytest.mark.parametrize(
    ("scenario_of", "keys", "policy", "words"),
    [
        (under_load, {}, lambda _: [(0, 4)], "numbered 0 to 3"),
        (under_load, {}, lambda _: [(0, -5.0)], "chose the power level -5"),
        (under_load, {}, lambda _: [cosim.LOCAL], "have no processor"),
        (under_load, {}, lambda _: 1 / 0, "ZeroDivisionError"),
        (under_load, {"plan.task_rate_per_s": 1e5}, "optimal", "the limit is 100,000"),
        (in_the_town, {}, lambda d: [(0, 0)] * len(d.vehicles), "only for a plan under a load"),
        (under_load, {"task.size_kbyte": 9000}, "optimal", "top rate"),
        (in_the_town, {}, "strongest", "is for a plan under a load"),
    ],
)
def test_misuse_is_refused(scenario_of, keys, policy, words):
    with pytest.raises(cosim.InputError, match=words):
        cosim.run_live(scenario_of(keys), policy=policy)


def test_the_command_reports_the_losses_by_cause(cli, town_plan, tmp_path):
    load = "--radio", "nr-v2x", "--task-rate", 6, "--task-size", "100kB"
    printed = cli("live", "--from", town_plan, *load, "--duration", 3, "--out", "out").out
    result, rows = cosim.load_result("out"), table(tmp_path / "out" / "tasks.csv")
    assert Counter(row["cause"] for row in rows if row["cause"]) == +Counter(result["load"]["lost"])
    assert result.assignments["reward"].sum() == result["reward"] == result["completed"]
    page = (tmp_path / "out" / "report.html").read_text()
    for text in (printed, page):
        assert f"interference {result['load']['lost']['interference']:,} (" in text
        assert "6 tasks per second" in text and "nr-v2x" in text
    assert len(printed.splitlines()) < 20


def test_the_rate_option_also_sets_the_rate_of_one_panel(cli):
    words = "live", "--at", "62,72", "--duration", 2, "--json", "--no-report"
    by_key = cli(*words, "--set", "live.task_rate_per_s=9").out
    assert json.loads(cli(*words, "--task-rate", 9).out) == json.loads(by_key)
