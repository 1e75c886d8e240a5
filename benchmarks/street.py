"""The street model's rays and its proven choice, each beside a general-purpose library.

Both sides of a ratio run on one thread. The rays use the `.sumocfg` that COSIM_CITY names, or
else the built-in town.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds
from cosim.config.schema import Scenario
from cosim.observer import QuietObserver
from cosim.planning.case import prepare_case
from cosim.planning.city import City, load_city
from cosim.planning.keys import offer_of, question_of
from cosim.planning.traffic import collect_traffic, plan_source
from cosim.traffic.simulation.controller import Launch
from optimizer.location.milp import IntegerProgram
from optimizer.location.problem import CoverageProblem, Question
from optimizer.location.staged.search import solve_staged
from optimizer.propagation.plain import PlainPrisms
from optimizer.stopping import Deadline
from optimizer.street.candidates.store import CandidateStore
from optimizer.street.scene import Scene
from optimizer.street.visibility import Viewpoint, cell_tree

TOWN = Path(__file__).parents[1] / "tests" / "data" / "town"
_EYES, _SHAPELY_LEGS_PER_EYE = 200, 50
HIGHS_LIMIT_S = 60  # A case that HiGHS does not finish counts with this time.


def prepared(scenario: Scenario) -> tuple[City, Scene]:
    observer = QuietObserver()
    source = plan_source(scenario, observer)
    city = load_city(source, scenario, observer)
    return city, prepare_case(scenario, city, collect_traffic(source, Launch()), observer)[1].scene


def rays(bench: Bench) -> Iterator[Row]:
    """The legs that a plan asks about: from a mount to every cell in range."""
    city, scene = prepared(cosim.load_scenario(os.environ.get("COSIM_CITY", "town")))
    rng, range_m = np.random.default_rng(0), float(scene.radio.range_m)
    eyes_m = rng.choice(city.mounts.position_m, _EYES)
    cells = [np.flatnonzero(np.linalg.norm(scene.cell_m - at, axis=1) <= range_m) for at in eyes_m]
    ends_m = [scene.cell_m[some] for some in cells]
    sample = [rng.choice(some, _SHAPELY_LEGS_PER_EYE) for some in cells]
    plain = PlainPrisms(list(city.buildings.footprints), city.buildings.height_m)
    start_m = eyes_m.repeat(_SHAPELY_LEGS_PER_EYE, axis=0)
    by_shapely = partial(plain.blocked, start_m, scene.cell_m[np.concatenate(sample)])
    viewpoint = Viewpoint(scene, cell_tree(scene, np.arange(scene.task_count)))
    looks = [partial(viewpoint.look, tuple(eye), True, range_m, -1.0) for eye in eyes_m.tolist()]
    legs = [partial(scene.buildings.blocked, *each) for each in zip(eyes_m, ends_m, strict=True)]

    expected = by_shapely().reshape(_EYES, -1)
    for eye_m, look, some, blocked in zip(eyes_m, looks, sample, expected, strict=True):
        view = look()
        assert np.array_equal(view.cell_seen[some] != view.look, blocked)
        assert np.array_equal(scene.buildings.blocked(eye_m, scene.cell_m[some]), blocked)

    shapely_ns = 1e9 * best_seconds(by_shapely, 3) / expected.size
    for how, calls in (("as a plan casts them", looks), ("one by one", legs)):
        seconds = best_seconds(lambda calls=calls: [call() for call in calls])  # type: ignore[misc]
        ours_ns = 1e9 * seconds / sum(map(len, cells))
        detail = f"{ours_ns:.0f} and {shapely_ns:,.0f} ns a leg, {len(city.buildings):,} buildings"
        measure = f"Rays {how}, against vectorised Shapely with an STRtree"
        yield Row(measure, shapely_ns / ours_ns, "×", detail, at_least=1000)


def proven_choice(bench: Bench) -> Iterator[Row]:
    """Both start from the same candidates and links. HiGHS's time leaves out building its model."""
    ours_s, highs_s = [], []
    for line in map(json.loads, (TOWN / "best.jsonl").read_text().splitlines()):
        store, question = town_question(line["set"])
        problem = store.server_problem() if line["set"]["plan.servers"] else store.problem_for(())
        found = solve_staged(problem, question)
        assert found.stages and found.assigned == line["assigned"]
        assert all(stage.stopped == "proven" for stage in found.stages)
        ours_s.append(best_seconds(partial(solve_staged, problem, question)))
        highs_s.append(highs_seconds(problem, question, line))
    ratios = ", ".join(
        f"{'over ' * (highs >= HIGHS_LIMIT_S)}{highs / ours:,.0f}"
        for highs, ours in zip(highs_s, ours_s, strict=True)
    )
    detail = f"{sum(ours_s):.2f} and {sum(highs_s):.0f} s; by case {ratios}"
    measure = "Proven choices on the reference town, against HiGHS on the plain MILP"
    yield Row(measure, sum(highs_s) / sum(ours_s), "×", detail, at_least=20)


def town_scenario(keys: dict[str, Any]) -> Scenario:
    """Of a line of the reference."""
    files = {
        "trace.file": TOWN / "town.fcd.xml.gz",
        "traffic.net": TOWN / "town.net.xml",
        "buildings.files": str(TOWN / "town.poly.xml"),
        "plan.mounts": TOWN / keys.get("plan.mounts", "mounts.csv"),
    }
    return cosim.load_scenario(None, keys | files)


def town_question(keys: dict[str, Any]) -> tuple[CandidateStore, Question]:
    """An empty store for a line of the reference, and its question with a gap of 0."""
    scenario = town_scenario(keys | {"plan.gap": 0})
    city, scene = prepared(scenario)
    offer = offer_of(scenario, city.candidate_mounts, city.mounts.price)
    return CandidateStore(scene, offer), question_of(scenario, scene.task_count)


def highs_seconds(problem: CoverageProblem, question: Question, line: dict[str, Any]) -> float:
    """The time to solve the plain MILP, whose optimum must be that of the reference line."""
    program, field = IntegerProgram(problem, question), "cost" if question.target else "assigned"
    started_s = time.perf_counter()
    with suppress(TimeoutError):
        found = program.solve(Deadline.after(HIGHS_LIMIT_S))
        assert found.stopped == "time" or getattr(found, field) == line[field]
    return min(time.perf_counter() - started_s, HIGHS_LIMIT_S)
