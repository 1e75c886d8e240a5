"""The street model's rays and its proven choice, each beside a general-purpose library.

Both sides of a ratio run on one thread. The rays use the `.sumocfg` that COSIM_CITY names, or
else the built-in town.
"""

import json
import math
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds
from benchmarks.plain_milp import HIGHS_LIMIT_S, PlainMilp
from cosim.config.schema import Scenario
from cosim.observer import QuietObserver
from cosim.planning.case import prepare_case
from cosim.planning.city import City, load_city
from cosim.planning.keys import existing_of
from cosim.planning.traffic import collect_traffic, plan_source
from cosim.traffic.simulation.controller import Launch
from optimizer.propagation.plain import PlainPrisms
from optimizer.street.facility_location.branch_and_bound import StoppingRule, solve
from optimizer.street.facility_location.candidate_set import (
    CandidateSet,
    free_mounts,
    panel_set,
    server_set,
)
from optimizer.street.facility_location.candidates import Facings
from optimizer.street.scene import Scene
from optimizer.street.visibility import Viewpoint, cell_tree

TOWN = Path(__file__).parents[1] / "tests" / "data" / "town"
_EYES, _SHAPELY_LEGS_PER_EYE = 200, 50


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
    ours_s, highs_s, exact = [], [], StoppingRule(0, math.inf, lambda done, total: None)
    for line in map(json.loads, (TOWN / "best.jsonl").read_text().splitlines()):
        candidate_set, count = _town_stage(line["set"], exact)
        found = solve(candidate_set, count, exact)
        assert found.assigned == found.upper_bound == line["assigned"]
        ours_s.append(best_seconds(partial(solve, candidate_set, count, exact)))
        highs_s.append(_highs_seconds(candidate_set, count, line["assigned"]))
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


def _town_stage(keys: dict[str, Any], rule: StoppingRule) -> tuple[CandidateSet, int]:
    scenario = town_scenario(keys)
    city, scene = prepared(scenario)
    mounts, existing, plan = city.candidate_mounts, existing_of(scenario), scenario.plan
    rows = free_mounts(mounts, existing)
    if plan.servers:
        return server_set(scene, mounts, rows, existing, rule.tick), plan.servers
    facings = Facings(plan.bearing_step_deg, tuple(plan.tilts_deg))
    return panel_set(scene, mounts, rows, facings, existing, rule.tick)[0], plan.panels


def _highs_seconds(stage: CandidateSet, count: int, best: int) -> float:
    model = PlainMilp(stage.network, stage.place, stage.existing)
    model.limit(np.arange(len(stage.place)) >= stage.existing, count)
    return model.seconds(best - stage.settled)
