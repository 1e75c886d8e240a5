"""Shared phases: what they keep, and how well and how fast a search finds their optimum."""

from collections.abc import Iterator

import numpy as np

import cosim
from benchmarks.bench import PLACEMENT, Bench
from benchmarks.measuring import Row, command_usage
from benchmarks.scaling import dense_traffic
from benchmarks.searching import best_and_median, search
from cosim.instances.case import Case
from cosim.instances.site_traffic import prepare
from cosim.observer import QuietObserver
from cosim.placement.answer import links_of
from cosim.placement.searches import bounds_of
from optimizer.arrays import FloatArray, IntArray
from optimizer.phases.sharing import PanelSharing
from optimizer.phases.throughput import SharedEstimate
from optimizer.search.heuristics import grid_search

_GRID_STEPS = (3, 3)  # m, °
_SEEDS = (1, 2, 3)


def shared_phases(bench: Bench) -> Iterator[Row]:
    urban, (name, dense) = bench.roads["urban"], dense_traffic(bench)
    crowded, _ = prepare(dense, QuietObserver())
    for label, case, placement in (
        ("urban", urban, PLACEMENT),
        ("highway", bench.roads["highway"], PLACEMENT),
        ("urban", urban, search(urban, "exact", 1).search.placement),
        (name, crowded, search(crowded, "exact", 1).search.placement),
    ):
        served = sum(len(shared.vehicles) for shared in PanelSharing(case.problem, placement))
        steered = int(links_of(case).counts(placement[None]).sum())
        measure = f"Shared phases, {label} at {placement[0]:g} m, {placement[1]:g}°"
        yield Row(measure, 100 * served / steered, "% of steered", f"{served:,} of {steered:,}")
    for road in bench.roads:
        words = "run", "--scenario", road, "--set", "ris.phases=shared"
        times_s = [command_usage(*words, folder=bench.folder, repeats=1).seconds for _ in range(3)]
        row = bench.in_literals(f"`cosim run` with `ris.phases: shared`, {road}", min(times_s), 15)
        yield row._replace(detail=best_and_median(times_s))


def shared_optimum(bench: Bench) -> Iterator[Row]:
    for road in bench.roads:
        pairs = []
        for seed in _SEEDS:
            keys = {"seed": seed, "sampling.instances": 100, "ris.phases": "shared"}
            case, _ = prepare(cosim.load_scenario(road, keys), QuietObserver())
            pairs.append((int(search(case, "hill-climb", 1).assigned.sum()), best_on_grid(case)))
        yield Row(
            f"The search under shared phases against a 3 m × 3° grid, {road}: worst of three seeds",
            min(100 * found / best for found, best in pairs),
            "%",
            ", ".join(f"{found} against {best}" for found, best in pairs) + " tasks",
            at_least=99,
        )


def best_on_grid(case: Case) -> int:
    """The most tasks that real phases serve at any grid point. The estimate only sets the order."""
    links, best = links_of(case), 0
    grid = grid_search(SharedEstimate(links), bounds_of(case.scenario), _GRID_STEPS)
    for placement in grid.visited[np.argsort(-grid.scores, kind="stable")]:
        steered = links.counts(placement[None])[0]
        if steered.sum() > best:
            best = max(best, _served_if_above(case, placement, steered, best))
    return best


def _served_if_above(case: Case, placement: FloatArray, steered: IntArray, least: int) -> int:
    """No instance serves more than it does steered, so a loser is known before the end."""
    sharing, possible = PanelSharing(case.problem, placement), int(steered.sum())
    for instance in np.argsort(-steered, kind="stable"):
        possible -= int(steered[instance]) - len(sharing.panel_of(instance).vehicles)
        if possible <= least:
            break
    return possible
