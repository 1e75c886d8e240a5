"""The data of the running-time figures. Nothing else runs while they are measured."""

from itertools import product

from cosim.instances.building import build_case
from cosim.observer import Observer, QuietObserver
from cosim.studies.analysis import links_of
from cosim.studies.methods import PAPER_METHODS, bounds_of, run_method
from cosim.studies.paper.plan import TIMED_GRID, Plan
from cosim.studies.preparing import prepare
from cosim.studies.sweeps.table import Row


def measure_times(plan: Plan, observer: Observer) -> tuple[list[Row], list[Row]]:
    """Against the number of instances, and against the grid's size. Each is the best of a few."""
    counts = {*plan.timed_instances, plan.instances_for_grids}
    whole, traffic = prepare(plan.scenario("urban", {"sampling.instances": max(counts)}), observer)
    links = {n: links_of(build_case(whole.layout, traffic.snapshots[:n])) for n in counts}
    bounds = bounds_of(whole.scenario)

    def timed(instances: int, grid: tuple[int, int], method: str) -> Row:
        step_m, step_deg = (bounds.high - bounds.low) / (grid[0] - 1, grid[1] - 1)
        scenario = whole.scenario.replaced("search", height_step_m=step_m, tilt_step_deg=step_deg)
        run = run_method(method, links[instances], scenario, QuietObserver())
        return {
            "instances": instances,
            "grid_points": grid[0] * grid[1],
            "method": method,
            "seconds": run.seconds,
            "evaluations": run.search.evaluations,
        }

    by_instances = list(product(plan.timed_instances, [TIMED_GRID], PAPER_METHODS))
    by_grid = list(product([plan.instances_for_grids], plan.timed_grids, PAPER_METHODS))
    # Each round times everything once, so that a slow spell of the machine spoils no one size.
    rounds = []
    for done in range(plan.timing_repeats):
        observer.progress("Timing the methods", done, plan.timing_repeats)
        rounds.append([timed(*setting) for setting in by_instances + by_grid])
    best = [min(rows, key=lambda row: row["seconds"]) for rows in zip(*rounds, strict=True)]
    return best[: len(by_instances)], best[len(by_instances) :]
