"""The command on a city that is planned by districts: on Dask, and when it is interrupted."""

import json
import signal
from contextlib import nullcontext

import pytest

import cosim
from benchmarks.big_city import big_city
from cosim.cli import terminal
from cosim.errors import InputError
from cosim.observer import QuietObserver
from optimizer.location.districts import tuning
from optimizer.street import districts
from tests.sweeps.test_sweep import cluster  # noqa: F401

PLAN = "servers", "panels", "assigned", "cost", "cost_bound", "servers_only"


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """The city is small, so the sizes at which districts are used are lowered."""
    file = big_city(0.6, 5, tmp_path_factory.mktemp("whole") / "city")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"MIN_CANDIDATES": 0, "MIN_SERVERS": 0, "WINDOW_SERVERS": 3}.items():
            patch.setattr(tuning, name, value)
        patch.setattr(districts, "_DISTRICT_MOUNTS", 200)
        yield cosim.load_scenario(
            file, {"plan": {"frontier": False, "target_share": 0.97, "server_capacity": 9}}
        )


@pytest.fixture(scope="module")
def local(scenario):
    return cosim.plan(scenario, observer=QuietObserver())


class At(QuietObserver):
    """Acts once, after the first step of a stage."""

    def __init__(self, stage, act):
        super().__init__()
        self._stage, self._act, self.words = stage, act, None

    def progress(self, stage, done=0, total=None):
        if stage.startswith(self._stage) and done and self.words is None:
            self.words = stage
            self._act()


def test_dask_gives_the_same_plan_although_a_worker_is_lost(scenario, local, cluster):  # noqa: F811
    from distributed import Client, get_task_stream

    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)

        def kill_the_busier_worker():
            held = client.has_what()
            lost = max(held, key=lambda worker: len(held[worker]))
            client.run(signal.setitimer, signal.ITIMER_REAL, 0.05, workers=[lost])

        observer = At("Finding what panels", kill_the_busier_worker)
        with get_task_stream(client) as stream:
            remote = cosim.plan(scenario, scheduler=cluster, observer=observer)
        assert len(client.nthreads()) == 1
    assert len(stream.data) > 15 + tuning.PASSES
    assert [remote[name] for name in PLAN] == [local[name] for name in PLAN]


def test_ctrl_c_writes_the_best_plan_with_its_bound(scenario, local, cli, monkeypatch, tmp_path):
    observer = At("Improving districts", lambda: signal.raise_signal(signal.SIGINT))
    monkeypatch.setattr(terminal, "working", lambda: nullcontext(observer))
    monkeypatch.setattr(cosim, "load_scenario", lambda *_: scenario)
    assert cli("plan", "--out=plan")[0] == 130
    result = json.loads((tmp_path / "plan" / "result.json").read_text())
    assert "the best plan costs" in observer.words and "gap" in observer.words
    assert result["stopped"] == "time" and result["share"] >= 0.97
    assert result["cost_bound"] == local["cost_bound"] <= result["cost"]
    assert [text[:6] for text in result["warnings"] if "stopped" in text] == ["Ctrl-C"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_time_limit_gives_a_plan_with_a_true_bound(scenario, local):
    hurried = cosim.load_scenario(scenario, {"plan.time_limit_s": 0.001})
    result = cosim.plan(hurried, observer=QuietObserver())
    assert result["stopped"] == "time" and result["share"] >= 0.97
    assert result["cost_bound"] <= local["cost"] <= result["cost"]


def test_only_a_joint_plan_may_ask_for_more_than_64_servers(scenario):
    keys = {"plan.target_share": None, "plan.server_capacity": 1, "sampling.instances": 2}
    counts = cosim.load_scenario(scenario, keys)
    result = cosim.plan(counts, servers=70, panels=0, joint=True, observer=QuietObserver())
    assert (len(result["servers"]), result["throughput"], result["overall_bound"]) == (70, 70, 70)
    with pytest.raises(InputError, match="a staged plan has at most 64; add --joint"):
        cosim.plan(counts, servers=70)


def test_a_scheduler_address_that_is_not_one_is_refused(cli):
    outcome = cli("plan", "--scheduler", "nonsense://x", "--set=sampling.instances=2")
    assert outcome[0] == 2 and "no Dask scheduler" in outcome[2]


def test_requirements_within_a_budget_can_be_interrupted(scenario, local):
    requirements = [{"name": "most", "share": 0.8}]
    keys = {"target_share": None, "budget": local["cost"], "requirements": requirements}
    observer = At("Improving districts", lambda: signal.raise_signal(signal.SIGINT))
    result = cosim.plan(cosim.load_scenario(scenario, {"plan": keys}), observer=observer)
    assert result["requirements"][0]["met"] and result["cost"] <= local["cost"]
    assert result["overall_bound"] >= local["throughput"]
    assert result["warnings"][-1].startswith("Ctrl-C")


def test_a_tender_is_met_on_dask_as_on_one_machine(scenario, cluster):  # noqa: F811
    requirements = [
        {"vehicle_types": ["bus"], "share": 1},
        {"area": [0, 0, 400, 400], "share": 0.8, "failures": 1},
    ]
    keys = {"target_share": 0.8, "server_capacity": None, "requirements": requirements}
    problem = cosim.PlanningProblem(cosim.load_scenario(scenario, {"plan": keys}))
    here, remote = problem.solve(), problem.solve(scheduler=cluster)
    assert [remote[name] for name in PLAN] == [here[name] for name in PLAN]
    assert [each["met"] for each in here["requirements"]] == [True] * 3
    assert 0.7 * here["cost"] <= here["cost_bound"] <= here["cost"]
