"""Servers and panels chosen together: the proof beside HiGHS, and the whole commands on a city."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds
from benchmarks.plain_milp import HIGHS_LIMIT_S, PlainMilp
from benchmarks.planning import SAMPLING, city_of, growth, plan_usage
from benchmarks.street import TOWN, prepared, town_scenario
from cosim.planning.keys import existing_of, facings_of
from cosim.planning.plan import tasks_for_share
from cosim.storage.stored import read_result
from optimizer.street.facility_location.joint.candidates import find_candidates
from optimizer.street.facility_location.joint.choice import JointRequest, choose_jointly
from optimizer.street.facility_location.staged import silent

_BANDS = {
    "5.9 GHz": [],
    "28 GHz": ["--set=radio.frequency_ghz=28", "--set=ris.rows=949", "--set=ris.columns=949"],
}


def proven_plans(bench: Bench) -> Iterator[Row]:
    """Our time is all of the choice, with its candidates and frontier; HiGHS's is its solve."""
    for number, text in enumerate((TOWN / "joint.jsonl").read_text().splitlines(), 1):
        ours_s, highs_s = _both_seconds(json.loads(text))
        detail = f"{ours_s:.2f} and {'over ' * (highs_s >= HIGHS_LIMIT_S)}{highs_s:.1f} s"
        measure = f"Proven joint plan {number} of the reference town, against HiGHS"
        yield Row(measure, highs_s / ours_s, "×", detail, at_least=5)


def _both_seconds(line: dict[str, Any]) -> tuple[float, float]:
    scenario = town_scenario(line["set"])
    (city, scene), keys = prepared(scenario), scenario.plan
    share, problem = keys.target_share, (scene, city.candidate_mounts, existing_of(scenario))
    request = JointRequest(
        *(keys.server_price, keys.panel_price, city.mounts.price),
        counts=None if keys.by_price else (keys.servers, keys.panels),
        budget=keys.budget,
        target=None if share is None else tasks_for_share(share, scene.task_count),
        gap=0,
    )
    choice = choose_jointly(*problem, request)
    assert choice.stopped == "proven"
    assert choice.cost == line["cost"] if share else choice.assigned == line["assigned"]
    ours_s = best_seconds(partial(choose_jointly, *problem, request), 3)

    candidates = find_candidates(*problem, facings_of(scenario), silent)
    model, is_panel = PlainMilp(candidates.network, candidates.place), candidates.is_new_panel
    model.needs(np.flatnonzero(is_panel), candidates.network.server[is_panel])
    cost = np.where(is_panel, keys.panel_price, keys.server_price)
    cost += city.mounts.price[candidates.mount]
    if request.target is not None:
        return ours_s, model.seconds_for_target(request.target, cost, line["cost"])
    if keys.budget is None:
        model.limit(~is_panel, keys.servers)
        model.limit(is_panel, keys.panels)
    else:
        model.limit(cost, keys.budget + 1e-9)
    return ours_s, model.seconds(line["assigned"])


def whole_commands(bench: Bench) -> Iterator[Row]:
    """Warm, with SUMO and the report. Each is the better of two runs."""
    city = city_of(bench)
    plan_usage(bench, city, "--budget=2", instances=5)  # compiles
    questions = [(f"`--joint` at {band}", ["--joint", *keys], 30) for band, keys in _BANDS.items()]
    for name, options, at_most in [*questions, ("`--budget 6`", ["--budget=6"], 40)]:
        usage = min(plan_usage(bench, city, *options) for _ in range(2))
        result = read_result(bench.folder / "plan")
        row = bench.in_literals(f"`cosim plan` with {name}", usage.seconds, at_most)
        yield row._replace(detail=f"{row.detail}; {result['assigned']:,} tasks")
        yield Row("Its memory", usage.peak_mb, " MB", at_most=3000)
        yield Row("Its overall gap", 100 * result["overall_gap"], "%", at_most=2)


def more_instances(bench: Bench) -> Iterator[Row]:
    city, instances = city_of(bench), int(SAMPLING["instances"])
    plan_usage(bench, city, "--joint", instances=5)  # compiles
    small = plan_usage(bench, city, "--joint")
    large = plan_usage(bench, city, "--joint", instances=10 * instances)
    gap = 100 * read_result(bench.folder / "plan")["overall_gap"]
    what = "`--joint` with ten times the instances"
    yield from growth(what, small, large, f"a gap of {gap:.2f}%", at_most=12)
