"""The searches and the shared phases, on the default instances."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cosim
from benchmarks.bench import PLACEMENT, Bench
from benchmarks.measuring import Row, best_seconds
from cosim.instances.case import Case
from cosim.instances.site_traffic import prepare
from cosim.observer import QuietObserver
from cosim.placement.answer import links_of
from cosim.placement.methods import MethodResult, run_method
from optimizer.arrays import FloatArray
from optimizer.assignment.plain import plain_counts
from optimizer.channel.legs import legs_at
from optimizer.links.plain import PlainLinks
from optimizer.phases.sharing import PanelSharing

_URBAN_TRACE = Path(__file__).parents[1] / "tests/data/reference/urban.fcd.xml.gz"
_TWIN_STRIDE = 29  # The NumPy twin scores an even sample of the grid.


def search(case: Case, method: str, repeats: int = 5, **keys: object) -> MethodResult:
    """The fastest run. Each starts with no solved instance."""
    scenario = case.scenario.replaced("search", **keys)
    runs = [run_method(method, links_of(case), scenario, QuietObserver()) for _ in range(repeats)]
    return min(runs, key=lambda run: run.seconds)


def _twin_seconds_each(case: Case, placements: FloatArray, expected: FloatArray) -> float:
    problem, plain = case.problem, PlainLinks(case.problem)
    first_vehicle, capacity = problem.instances.first_vehicle, problem.servers.capacity

    def score() -> None:
        for placement, throughput in zip(placements, expected, strict=True):
            chances = plain.probability_matrix(legs_at(problem, placement[None]))
            counts = plain_counts(chances >= problem.min_probability, first_vehicle, capacity)
            assert counts.mean() == throughput

    return best_seconds(score, 3) / len(placements)


def searches(bench: Bench) -> Iterator[Row]:
    urban = bench.roads["urban"]
    grid = search(urban, "grid", tilt_step_deg=1)
    each_s = grid.seconds / grid.search.evaluations
    detail = f"{each_s * 1e6:.0f} µs a placement"
    yield Row(
        "A placement in a 1 m × 1° grid, against literal",
        bench.literal_s / each_s,
        "× faster",
        detail,
        10_000,
    )
    sample = slice(None, None, _TWIN_STRIDE)
    twin_s = _twin_seconds_each(urban, grid.search.visited[sample], grid.search.scores[sample])
    detail = f"the twin takes {twin_s * 1e3:.1f} ms"
    yield Row("The same against NumPy with SciPy matching", twin_s / each_s, "× faster", detail, 20)
    climb = search(urban, "hill-climb")
    each_s = climb.seconds / climb.search.evaluations
    detail = f"{climb.search.evaluations} placements in {climb.seconds:.2f} s"
    yield Row(
        "A placement in hill climbing, against literal",
        bench.literal_s / each_s,
        "× faster",
        detail,
        1000,
    )
    for name, case in bench.roads.items():
        exact, fine = search(case, "exact"), search(case, "grid", 1, tilt_step_deg=1)
        row = bench.in_literals(f"`--search exact`, {name}", exact.seconds, 1)
        assert exact.search.upper_bound == exact.throughput
        proof = f"{exact.search.evaluations:,} evaluations prove {exact.throughput:.3f}"
        yield row._replace(
            detail=f"{row.detail}; {proof}, the 1 × 1 grid finds {fine.throughput:.3f}"
        )


def _served_together(case: Case, placement: FloatArray) -> int:
    return sum(len(shared.vehicles) for shared in PanelSharing(case.problem, placement))


def shared_phases(bench: Bench) -> Iterator[Row]:
    urban = bench.roads["urban"]
    keys = {
        "trace.file": _URBAN_TRACE,
        "sampling": {"start_s": 20, "interval_s": 2, "instances": 60},
    }
    recorded, _ = prepare(cosim.load_scenario(None, keys), QuietObserver())
    for name, case, placement, target in (
        ("urban", urban, PLACEMENT, 80),
        ("the tests' urban trace", recorded, PLACEMENT, 80),
        ("highway", bench.roads["highway"], PLACEMENT, None),
        ("urban", urban, search(urban, "exact", 1).search.placement, None),
    ):
        served = _served_together(case, placement)
        steered = int(links_of(case).counts(placement[None]).sum())
        measure = f"Shared phases, {name} at {placement[0]:g} m, {placement[1]:g}°"
        detail = f"{served:,} of {steered:,} tasks"
        yield Row(measure, 100 * served / steered, "% of steered", detail, target)
    seconds = best_seconds(partial(_served_together, urban, PLACEMENT), 3)
    yield bench.in_literals("Shared phases for 500 urban instances", seconds, 20)
