import json
import signal
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.live import policies, record
from tests.live.support import all_tasks, careless, on_the_road
from tests.support import ROOT, TRACES, is_gone, start, sumo_children, table, wait_for

SHORT = ("live", "--at", "62,72", "--duration", 20, "--no-report", "--json")


def scenario_with(keys, source="urban"):
    return cosim.load_scenario(source, {"search.at": [62, 72], "live.duration_s": 20, **keys})


@settings(max_examples=20)
@given(
    st.integers(0, 1000),
    st.lists(st.integers(0, 3), min_size=4, max_size=4),
    st.sampled_from([0.005, 0.1, 0.13, 0.45]),
    st.sampled_from(["poisson", "periodic"]),
    st.sampled_from([policies.optimal, policies.greedy, careless]),
)
def test_each_task_is_counted_once_and_no_server_is_over_capacity(
    seed, capacity, deadline_s, arrivals, policy
):
    keys = {
        "seed": seed,
        "servers.capacity": capacity,
        "task": {"deadline_s": deadline_s, "size_bits": 2e8 * deadline_s},
        "live": {"arrivals": arrivals, "task_rate_per_s": 12, "duration_s": 4},
    }
    raised = []

    def counting(decision):
        raised.extend(decision.vehicles)
        return policy(decision)

    tasks, summary = all_tasks(on_the_road(keys), counting)
    assert [task.vehicle for task in tasks] == raised and len(raised) > 100
    assert [task.task for task in tasks] == list(range(summary["tasks"]))
    assert Counter(task.outcome for task in tasks) == +Counter(summary["outcomes"])
    for server, slots in enumerate(capacity):
        own = [task for task in tasks if task.server == server]
        for task in own:
            assert (task.outcome == "completed") == (task.latency_s is not None)
            assert (task.latency_s or 0) <= deadline_s + 1e-9
            ends_s = [
                t.time_s + (t.latency_s or deadline_s) for t in own if t.time_s <= task.time_s
            ]
            assert sum(end_s > task.time_s + 1e-6 for end_s in ends_s) <= slots


@pytest.mark.parametrize("road", ["urban", "highway"])
def test_realised_completions_are_within_2_percent_of_predicted(road):
    # At this placement many links are far from sure, so that the draws matter.
    keys = {"search.at": [45, 60], "live.duration_s": 400, "live.task_rate_per_s": 8}
    result = cosim.run_live(scenario_with(keys, road))
    assert result["assigned"] >= 5000
    assert result["completed"] == pytest.approx(result["predicted_completed"], rel=0.02)
    assert result["assigned"] > 1.03 * result["completed"]


def test_policies_see_the_same_tasks_and_draws():
    scenario = scenario_with({"servers.capacity": 1, "live.task_rate_per_s": 5})
    (best, _), (greedy, _) = all_tasks(scenario), all_tasks(scenario, "greedy")
    assert [(t.time_s, t.vehicle) for t in best] == [(t.time_s, t.vehicle) for t in greedy]
    alike = [(a, b) for a, b in zip(best, greedy, strict=True) if a.server == b.server is not None]
    assert len(alike) > 100 and all(a == b for a, b in alike) and best != greedy


@pytest.mark.parametrize("arrivals", ["periodic", "poisson"])
def test_the_task_rate(arrivals):
    keys = {"trace.file": TRACES / "plain.xml", "live": {"arrivals": arrivals, "duration_s": None}}
    vehicle_s = (TRACES / "plain.xml").read_text().count("<vehicle ") * 0.1
    spread = 9 if arrivals == "periodic" else 3 * (2 * vehicle_s) ** 0.5  # one for each vehicle
    assert cosim.run_live(scenario_with(keys, None))["tasks"] == pytest.approx(
        2 * vehicle_s, abs=spread
    )


def test_the_callers_control_changes_the_traffic():
    scenario, tasks = scenario_with({}), []
    with cosim.LiveSession(scenario) as session:
        while not session.done:
            tasks += session.step()
            for name in session.connection.vehicle.getIDList():
                session.connection.vehicle.setSpeed(name, 0)
    early = {task.vehicle for task in tasks if task.time_s < 62}
    late = [(t.vehicle, t.u_m) for t in tasks if t.time_s > 72 and t.vehicle in early]
    assert len(late) > 20 and len(set(late)) == len(dict(late))  # Each stands in one place.
    with cosim.LiveSession(scenario) as session:
        session.step()
        session.connection.simulationStep()
        with pytest.raises(cosim.InputError, match="use the session's step"):
            session.step()


@pytest.mark.parametrize(
    "equipment", [{}, {"search.at": None, "plan.existing_servers": [[0, 20, 6]]}]
)
def test_a_vehicle_that_the_caller_changes_keeps_its_type_and_class(equipment):
    keys = {
        "traffic.vehicle_types": "car",
        "task.classes": [{"name": "own", "vehicle_types": "car"}],
    }
    scenario, tasks = scenario_with(keys | equipment | {"live.duration_s": 3}), []
    with cosim.LiveSession(scenario) as session:
        vehicles = session.connection.vehicle
        while not session.done:
            tasks += session.step()
            for name in vehicles.getIDList():
                vehicles.setEmissionClass(name, "Zero")  # It drives as before.
        assert vehicles.getTypeID(name) == f"car@{name}"  # by SUMO
        assert not any("task.classes" in text for text in session.summary()["warnings"])
    assert sorted(tasks, key=lambda task: task.task) == all_tasks(scenario)[0] != []


def test_a_stepped_session_equals_the_command(cli):
    _, summary = all_tasks(scenario_with({}))
    assert json.loads(cli(*SHORT).out) == {**summary, "interrupted": False}


def test_the_example_policy(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    outcome = cli(*SHORT, "--policy", "examples.least_loaded:choose", "--out", tmp_path / "run")
    result, rows = json.loads(outcome.out), table(tmp_path / "run" / "tasks.csv")
    chances = [float(row["predicted_probability"]) for row in rows if row["server"]]
    assert (len(rows), len(chances)) == (result["tasks"], result["assigned"])
    assert sum(chances) == pytest.approx(result["predicted_completed"]) and min(chances) >= 0.75


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return [0] * len(d.vehicles)", "new tasks to server 0, which had"),
        ("return 1 / 0", "raised ZeroDivisionError: division by zero (own.py, line 2)"),
        ("print('noise')", "must return a list"),
        ("return [9] * len(d.vehicles)", "the servers are numbered 0 to 3"),
        ("return (", "cannot be loaded: SyntaxError"),
    ],
)
def test_a_faulty_policy_gets_a_clear_error(body, words, cli, tmp_path):
    (tmp_path / "own.py").write_text(f"def choose(d):\n    {body}\n")
    outcome = cli(*SHORT, "--policy", "own.py:choose", "--set", "live.task_rate_per_s=50")
    assert outcome.status == 2 and words in outcome.err and "Traceback" not in outcome.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_what_was_done(number, tmp_path):
    log = tmp_path / "run" / "tasks.csv"
    with start(*SHORT, "--duration", 50_000, "--out", "run", cwd=tmp_path) as process:
        wait_for(lambda: log.exists() and log.stat().st_size > 5000)
        (sumo,) = sumo_children(process.pid)
        process.send_signal(number)
        result = json.loads(process.communicate(timeout=30)[0])
    assert process.returncode == 130 and result["interrupted"] and is_gone(sumo)
    assert len(table(log)) == result["tasks"] > 50


def test_finer_steps_follow_the_recorded_path(tmp_path):
    """One car speeds up, and one leaves the trace and so goes on as it last did."""
    rows = ["0,a,0,0,90,1", "0,b,50,0,270,4", "1,a,10,2,90,1", "2,a,40,2,90,1"]
    (tmp_path / "t.csv").write_text("\n".join(["time,id,x,y,angle,speed", *rows]))
    live = {"step_s": 0.3, "arrivals": "periodic", "task_rate_per_s": 4, "duration_s": None}
    keys = {"trace.file": tmp_path / "t.csv", "sampling.start_s": 0.5, "live": live}
    tasks, summary = all_tasks(scenario_with(keys, None))
    assert [(t.time_s, t.vehicle, t.u_m, t.v_m - 12) for t in tasks] == [
        *((0.5, "a", 5, 1), (0.5, "b", 48, 0), (0.75, "a", 7.5, 1.5), (0.75, "b", 47, 0)),
        *((1, "a", 10, 2), (1.25, "a", 17.5, 2), (1.5, "a", 25, 2), (1.75, "a", 32.5, 2)),
        (2, "a", 40, 2),
    ]
    assert (summary["start_s"], summary["duration_s"]) == (0.5, 1.75)


def test_the_live_seed_changes_the_tasks_and_not_the_traffic():
    every_step = {"live.arrivals": "periodic", "live.task_rate_per_s": 10, "live.duration_s": 3}
    first, same, other = (
        all_tasks(scenario_with({**every_step, "search.at": [45, 60], "live.seed": seed}))[0]
        for seed in (None, 1, 2)
    )
    assert first == same != other
    assert [(t.vehicle, t.u_m) for t in first] == [(t.vehicle, t.u_m) for t in other]


def test_a_run_without_a_folder_keeps_only_so_many_tasks(monkeypatch):
    monkeypatch.setattr(record, "MAX_KEPT_TASKS", 10)
    result = cosim.run_live(on_the_road({"live.duration_s": 3}))
    with pytest.raises(cosim.InputError, match="keeps no table of its tasks"):
        len(result.assignments)
