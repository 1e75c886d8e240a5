"""The data of the running-time figures. Nothing else runs while they are measured."""

from cosim.instances.building import build_case
from cosim.observer import Observer, QuietObserver
from cosim.studies.analysis import links_of
from cosim.studies.methods import PAPER_METHODS, bounds_of, run_method
from cosim.studies.paper.plan import TIMED_GRID, Plan
from cosim.studies.preparing import prepare
from cosim.studies.sweeps.table import Row


def measure_times(plan: Plan, observer: Observer) -> tuple[list[Row], list[Row]]:
    """Against the number of instances, and against the grid's size. Each is the best of a few."""
    most = max(*plan.timed_instances, plan.instances_for_grids)
    whole, traffic = prepare(plan.scenario("urban", {"sampling.instances": most}), observer)
    bounds = bounds_of(whole.scenario)

    def timed(instances: int, grid: tuple[int, int]) -> list[Row]:
        observer.progress("Timing the methods")
        links = links_of(build_case(whole.layout, traffic.snapshots[:instances]))
        step_m, step_deg = (bounds.high - bounds.low) / (grid[0] - 1, grid[1] - 1)
        scenario = whole.scenario.replaced("search", height_step_m=step_m, tilt_step_deg=step_deg)
        rows = []
        for method in PAPER_METHODS:
            runs = [
                run_method(method, links, scenario, QuietObserver())
                for _ in range(plan.timing_repeats)
            ]
            rows.append(
                {
                    "instances": instances,
                    "grid_points": grid[0] * grid[1],
                    "method": method,
                    "seconds": min(run.seconds for run in runs),
                    "evaluations": runs[0].search.evaluations,
                }
            )
        return rows

    return (
        [row for instances in plan.timed_instances for row in timed(instances, TIMED_GRID)],
        [row for grid in plan.timed_grids for row in timed(plan.instances_for_grids, grid)],
    )
