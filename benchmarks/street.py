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
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds
from cosim.config.schema import Scenario
from cosim.observer import QuietObserver
from cosim.planning.case import prepare_case
from cosim.planning.city import City, load_city
from cosim.planning.keys import existing_of
from cosim.planning.traffic import collect_traffic, plan_source
from cosim.traffic.simulation.controller import Launch
from optimizer.arrays import spread
from optimizer.propagation.plain import PlainPrisms
from optimizer.solvers.max_flow import UNLIMITED
from optimizer.street.facility_location.branch_and_bound import StoppingRule, solve
from optimizer.street.facility_location.candidate_set import (
    CandidateSet,
    free_mounts,
    panel_set,
    server_set,
)
from optimizer.street.facility_location.candidates import Facings
from optimizer.street.scene import Mounts, Scene
from optimizer.street.visibility import Viewpoint, cell_tree

_TOWN = Path(__file__).parents[1] / "tests" / "data" / "town"
_EYES, _SHAPELY_LEGS_PER_EYE = 200, 50
_HIGHS_LIMIT_S = 60  # A case that HiGHS does not finish counts with this time.


def _prepared(scenario: Scenario) -> tuple[City, Scene]:
    observer = QuietObserver()
    source = plan_source(scenario, observer)
    city = load_city(source, scenario, observer)
    return city, prepare_case(scenario, city, collect_traffic(source, Launch()), observer)[1].scene


def rays(bench: Bench) -> Iterator[Row]:
    """The legs that a plan asks about: from a mount to every cell in range."""
    city, scene = _prepared(cosim.load_scenario(os.environ.get("COSIM_CITY", "town")))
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
    for line in map(json.loads, (_TOWN / "best.jsonl").read_text().splitlines()):
        candidate_set, count = _town_pool(line["set"], exact)
        proof = solve(candidate_set, count, exact)
        assert proof.assigned == proof.upper_bound == line["assigned"]
        ours_s.append(best_seconds(partial(solve, candidate_set, count, exact)))
        highs_s.append(_highs_seconds(candidate_set, count, line["assigned"]))
    ratios = ", ".join(
        f"{'over ' * (highs >= _HIGHS_LIMIT_S)}{highs / ours:,.0f}"
        for highs, ours in zip(highs_s, ours_s, strict=True)
    )
    detail = f"{sum(ours_s):.2f} and {sum(highs_s):.0f} s; by case {ratios}"
    measure = "Proven choices on the reference town, against HiGHS on the plain MILP"
    yield Row(measure, sum(highs_s) / sum(ours_s), "×", detail, at_least=20)


def _town_pool(keys: dict[str, Any], rule: StoppingRule) -> tuple[CandidateSet, int]:
    files = {
        "trace.file": _TOWN / "town.fcd.xml.gz",
        "traffic.net": _TOWN / "town.net.xml",
        "buildings.files": str(_TOWN / "town.poly.xml"),
        "plan.mounts": _TOWN / "mounts.csv",
    }
    scenario = cosim.load_scenario(None, keys | files)
    city, scene = _prepared(scenario)
    listed, existing, plan = city.mounts, existing_of(scenario), scenario.plan
    mounts = Mounts(listed.position_m, listed.bearing_deg, listed.place, listed.takes_server)
    rows = free_mounts(mounts, existing)
    if plan.servers:
        return server_set(scene, mounts, rows, existing, rule.tick), plan.servers
    facings = Facings(plan.bearing_step_deg, tuple(plan.tilts_deg))
    return panel_set(scene, mounts, rows, facings, existing, rule.tick)[0], plan.panels


def _highs_seconds(candidate_set: CandidateSet, count: int, best: int) -> float:
    """A variable for each link and a binary for each outlet, with the model's limits as rows."""
    network, outlet_count = candidate_set.network, len(candidate_set.place)
    path, _ = spread(np.diff(network.first_link))
    link, opened = np.arange(len(path)), len(path) + np.arange(outlet_count)
    instance = np.searchsorted(network.first_task, network.link_task, side="right") - 1
    size, new = len(link) + outlet_count, opened[candidate_set.existing :]

    def sums(row: Any, column: Any, factor: Any = 1.0) -> Any:
        """A row for each distinct value of `row`."""
        names, row = np.unique(row, return_inverse=True)
        return coo_array((np.broadcast_to(factor, len(row)), (row, column)), (len(names), size))

    runs = np.unique(run := instance * outlet_count + path) % outlet_count
    servers = len(network.server_limit)
    rooms = np.unique(room := instance * servers + network.server[path]) % servers
    limit = np.minimum(network.limit[runs], network.first_task[-1])
    beams = (sums(run, link) - sums(np.arange(len(runs)), opened[runs], limit)).tocsr()
    server_limit = np.where(network.server_limit < UNLIMITED, network.server_limit, np.inf)
    constraints = [
        LinearConstraint(sums(network.link_task, link), ub=1),
        LinearConstraint(sums(link, link) - sums(link, opened[path]), ub=0),
        LinearConstraint(beams[network.limit[runs] < UNLIMITED], ub=0),
        LinearConstraint(sums(room, link), ub=server_limit[rooms]),
        LinearConstraint(sums(candidate_set.place[candidate_set.existing :], new), ub=1),
        LinearConstraint(sums(np.zeros(len(new)), new), ub=count),
    ]
    is_link = np.arange(size) < len(link)

    def solve() -> None:
        options = {"time_limit": _HIGHS_LIMIT_S, "mip_rel_gap": 0}
        found = milp(
            -1.0 * is_link,
            integrality=~is_link,
            bounds=Bounds(0, 1),
            constraints=constraints,
            options=options,
        )
        assert not found.success or candidate_set.settled + round(-found.fun) == best

    return best_seconds(solve, 1)
