"""The searches, on the default instances."""

from collections.abc import Iterator, Sequence
from statistics import median

from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds
from cosim.instances.case import Case
from cosim.observer import QuietObserver
from cosim.placement.answer import links_of
from cosim.placement.methods import MethodResult, run_method
from optimizer.arrays import FloatArray
from optimizer.assignment.plain import plain_counts
from optimizer.channel.legs import legs_at
from optimizer.links.plain import PlainLinks

_TWIN_STRIDE = 29  # The NumPy twin scores an even sample of the grid.


def search_runs(case: Case, method: str, repeats: int, **keys: object) -> list[MethodResult]:
    """Each starts with no solved instance."""
    scenario = case.scenario.replaced("search", **keys)
    return [run_method(method, links_of(case), scenario, QuietObserver()) for _ in range(repeats)]


def search(case: Case, method: str, repeats: int = 5, **keys: object) -> MethodResult:
    """The fastest run."""
    return min(search_runs(case, method, repeats, **keys), key=lambda run: run.seconds)


def best_and_median(times_s: Sequence[float]) -> str:
    return f"best {min(times_s):.2f} s, median {median(times_s):.2f} s"


def _timed(case: Case, method: str, **keys: object) -> tuple[MethodResult, str]:
    runs = search_runs(case, method, 5, **keys)
    return min(runs, key=lambda run: run.seconds), best_and_median([run.seconds for run in runs])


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
    grid, times = _timed(urban, "grid", tilt_step_deg=1)
    each_s = grid.seconds / grid.search.evaluations
    detail = f"{each_s * 1e6:.0f} µs a placement; the grid's {times}"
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
    climb, times = _timed(urban, "hill-climb")
    each_s = climb.seconds / climb.search.evaluations
    detail = f"{climb.search.evaluations} placements: {times}"
    yield Row(
        "A placement in hill climbing, against literal",
        bench.literal_s / each_s,
        "× faster",
        detail,
        1000,
    )
    for name, case in bench.roads.items():
        exact, times = _timed(case, "exact")
        fine = search(case, "grid", 1, tilt_step_deg=1)
        row = bench.in_literals(f"`--search exact`, {name}", exact.seconds, 1)
        assert exact.search.upper_bound == exact.throughput
        proof = f"{exact.search.evaluations:,} evaluations prove {exact.throughput:.3f}"
        yield row._replace(detail=f"{times}; {proof}, the 1 × 1 grid finds {fine.throughput:.3f}")
