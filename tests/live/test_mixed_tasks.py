"""Classes of tasks, local computing and the latency statistics."""

import json
from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.live import policies
from cosim.live.tally import Latencies
from tests.live.support import CLASSES, all_tasks, in_the_town, on_the_road
from tests.support import REFERENCE, as_options, table

BUSY = {"live.duration_s": 4, "live.task_rate_per_s": 10, "servers.capacity": 1}


def all_local(decision):
    return [cosim.LOCAL] * len(decision.vehicles)


def test_a_vehicle_computes_one_task_at_a_time_in_order():
    promised_s = []

    def noting(decision):
        promised_s.extend(decision.local_latency_s)
        return all_local(decision)

    keys = BUSY | {"task.classes": CLASSES, "live.local_tflops": 3}
    tasks, summary = all_tasks(on_the_road(keys), noting)
    work_s = {"alert": 0.01, "map": 0.0598, "video": 0.3}
    deadline_s = {each["name"]: each["deadline_s"] for each in CLASSES}
    free_at_s = {}
    for task, promised in zip(tasks, promised_s, strict=True):
        end_s = max(task.time_s, free_at_s.get(task.vehicle, 0)) + work_s[task.task_class]
        free_at_s[task.vehicle], latency_s = end_s, end_s - task.time_s
        assert promised == pytest.approx(latency_s) and task.local and task.server is None
        if latency_s <= deadline_s[task.task_class] + 1e-9:
            assert (task.outcome, task.latency_s) == ("completed", pytest.approx(latency_s))
        else:
            assert (task.outcome, task.latency_s) == ("missed_deadline", None)
    completed = sum(task.outcome == "completed" for task in tasks)
    assert 50 < completed < len(tasks) - 50
    assert summary["local"] == {"tasks": len(tasks), "completed": completed}
    assert (summary["assigned"], summary["predicted_completed"]) == (len(tasks), completed)


def test_a_task_that_ends_just_at_its_deadline_completes():
    keys = {"live.local_tflops": 1.794, "live.arrivals": "periodic"}  # 0.1 s, every 0.1 s
    _, summary = all_tasks(on_the_road(BUSY | keys), all_local)
    assert summary["completed"] == summary["tasks"] > 100


def test_local_needs_a_processor():
    with pytest.raises(cosim.InputError, match=r"chose cosim.LOCAL.*set live.local_tflops"):
        all_tasks(on_the_road(BUSY), all_local)


@pytest.mark.parametrize("policy", ["optimal", "greedy"])
def test_built_in_policies_compute_locally_only_where_it_helps(policy):
    without, too_slow, helped = (
        all_tasks(on_the_road(BUSY | {"live.local_tflops": tflops}), policy)
        for tflops in (None, 1, 2)
    )
    assert too_slow[0] == without[0] and without[1]["local"] is None
    local = helped[1]["local"]
    assert local["tasks"] == local["completed"] > 50
    assert helped[1]["completed"] > without[1]["completed"] + 50


@given(st.integers(0, 10**6))
def test_optimal_assigns_the_most_tasks_with_local_computing(seed):
    rng, vehicles = np.random.default_rng(seed), ["a", "a", "b", "c", "c"]
    chance, slots = rng.random((5, 2)), rng.integers(0, 3, 2)
    chance[[1, 4]] = chance[[0, 3]]
    latency_s = rng.uniform(0.3, 1.5, 3)[[0, 0, 1, 2, 2]] * [1, 2, 1, 1, 2]
    ones, fits = np.ones(5), latency_s <= 1
    decision = cosim.Decision(
        0, vehicles, chance, chance >= 0.5, chance, slots, [None] * 5, ones, ones, ones, latency_s
    )

    def worth(choices):
        kept = Counter(v for v, choice in zip(vehicles, choices, strict=True) if choice == -2)
        sent = [chance[row, choice] for row, choice in enumerate(choices) if choice >= 0]
        is_allowed = all(choices.count(server) <= slots[server] for server in (0, 1))
        is_allowed &= kept <= Counter(np.array(vehicles)[fits]) and min(sent, default=1) >= 0.5
        return (len(sent) + kept.total(), sum(sent) + kept.total()) if is_allowed else (-1, 0)

    best = max(map(worth, product((cosim.LOCAL, -1, 0, 1), repeat=5)))
    assert worth(policies.optimal(decision)) == pytest.approx(best)
    assert 0 <= worth(policies.greedy(decision))[0] <= best[0]


@pytest.mark.parametrize("scenario_of", [on_the_road, in_the_town])
def test_a_class_fares_as_in_a_run_of_only_that_class(scenario_of):
    keys = {"live.duration_s": 3, "servers.capacity": 50, "street.panel_beams": 64}
    keys |= {"live.task_rate_per_s": 8 if scenario_of is on_the_road else 1}
    seen = set()

    def likeliest(decision):
        each = decision.task_class, decision.size_bits, decision.workload_gflop, decision.deadline_s
        seen.update(zip(*each, strict=True))
        return decision.probability.argmax(axis=1)

    mixed, summary = all_tasks(scenario_of(keys | {"task.classes": CLASSES}), likeliest)
    assert seen == {("alert", 4e6, 30, 0.05), ("map", 9e7, 179.4, 0.45), ("video", 3e7, 900, 0.2)}
    for each in CLASSES:
        values = {f"task.{k}": v for k, v in each.items() if k not in ("name", "share")}
        alone, _ = all_tasks(scenario_of(keys | values), likeliest)
        own = [task for task in mixed if task.task_class == each["name"]]
        for task in own:
            other = alone[task.task]
            assert (task.outcome, task.panel) == (other.outcome, other.panel)
            assert task.predicted_probability == pytest.approx(other.predicted_probability)
            assert task.latency_s == pytest.approx(other.latency_s)
        latencies_s = [task.latency_s for task in own if task.outcome == "completed"]
        counts = summary["classes"][each["name"]]
        assert (counts["vehicles"], counts["completed"]) == (len(own), len(latencies_s))
        assert counts["latency_s"]["mean"] == pytest.approx(np.mean(latencies_s))
        assert len(latencies_s) > 10


@given(st.lists(st.floats(1e-6, 60), min_size=1, max_size=60))
def test_the_95th_percentile_is_within_a_twentieth_of_a_percent(latencies_s):
    latencies = Latencies()
    for latency_s in latencies_s:
        latencies.add(latency_s)
    p95_s = np.percentile(latencies_s, 95, method="inverted_cdf")
    assert latencies.fields()["p95"] == pytest.approx(p95_s, rel=5e-4)
    assert latencies.fields()["p95"] <= latencies.fields()["max"] == max(latencies_s)


def test_the_latency_statistics_do_not_grow():
    latencies = Latencies()
    for latency_s in np.random.default_rng(1).uniform(0.05, 0.1, 20_000):
        latencies.add(latency_s)
    assert len(latencies.histogram()[0]) < 700  # ln 2 / ln 1.001


def test_the_table_the_page_and_the_terminal_show_classes_and_local_tasks(cli, tmp_path):
    classes = [*CLASSES[:2], {"name": "<b>=1", "vehicle_types": ["tram"]}]
    keys = BUSY | {"task.classes": json.dumps(classes), "live.local_tflops": 0.7}
    trace = "--trace", REFERENCE / "urban.fcd.xml.gz", "--set", "sampling.start_s=60"
    outcome = cli("live", "--at", "62,72", *trace, *as_options(keys), "--out", "run")
    result, rows = cosim.load_result("run"), table(tmp_path / "run" / "tasks.csv")
    assert list(rows[0])[-3:] == ["latency_s", "local", "class"]
    counts = {name: own["vehicles"] for name, own in result["classes"].items()}
    assert Counter(row["class"] for row in rows) == Counter(counts)
    assert result.assignments["local"].sum() == result["local"]["tasks"] > 0
    latencies_s = [float(row["latency_s"]) for row in rows if row["latency_s"]]
    p95_s = np.percentile(latencies_s, 95, method="inverted_cdf")
    assert result["latency_s"]["p95"] == pytest.approx(p95_s, rel=5e-4)
    page = (tmp_path / "run" / "report.html").read_text()
    for text in (page, " ".join(outcome.out.split())):
        assert f"95% within {1000 * result['latency_s']['p95']:.1f} ms" in text
        assert "Class alert" in text and "On board" in text
    assert "<b>=1" not in page and "&lt;b&gt;=1" in page
    assert "'<b>=1' got no vehicle" in outcome.err.replace('"', "'")
