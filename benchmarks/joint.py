"""Servers and panels chosen together: the proof beside HiGHS, and the whole commands on a city."""

import json
from collections.abc import Iterator
from typing import Any

from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds
from benchmarks.planning import SAMPLING, city_of, growth, plan_usage
from benchmarks.street import HIGHS_LIMIT_S, TOWN, highs_seconds, town_question
from cosim.storage.stored import read_result
from optimizer.location.solution import Solution
from optimizer.street.candidates.store import CandidateStore
from optimizer.street.choice import choose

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
    store, question = town_question(line["set"])

    def from_the_scene() -> Solution:
        return choose(CandidateStore(store.scene, store.offer), question, joint=True).solution

    found = from_the_scene()
    assert found.stopped == "proven"
    assert found.cost == line["cost"] if question.target else found.assigned == line["assigned"]
    return best_seconds(from_the_scene, 3), highs_seconds(store.joint_problem(), question, line)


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
