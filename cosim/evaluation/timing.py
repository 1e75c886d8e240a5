"""The data of the running-time figures. Nothing else runs while they are measured."""

from itertools import product

from cosim.evaluation.protocol import TIMED_GRID, Protocol
from cosim.instances.case import build_case
from cosim.instances.site_traffic import prepare
from cosim.observer import Observer, QuietObserver
from cosim.placement.answer import links_of
from cosim.placement.methods import PAPER_METHODS, bounds_of, run_method
from cosim.sweeps.table import Row


def measure_times(protocol: Protocol, observer: Observer) -> tuple[list[Row], list[Row]]:
    """Against the number of instances, and against the grid's size. Each is the best of a few."""
    counts = {*protocol.timed_instances, protocol.instances_for_grids}
    whole, traffic = prepare(
        protocol.scenario("urban", {"sampling.instances": max(counts)}), observer
    )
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

    by_instances = list(product(protocol.timed_instances, [TIMED_GRID], PAPER_METHODS))
    by_grid = list(product([protocol.instances_for_grids], protocol.timed_grids, PAPER_METHODS))
    # Each round times everything once, so that a slow spell of the machine spoils no one size.
    rounds = []
    for done in range(protocol.timing_repeats):
        observer.progress("Timing the methods", done, protocol.timing_repeats)
        rounds.append([timed(*setting) for setting in by_instances + by_grid])
    best = [min(rows, key=lambda row: row["seconds"]) for rows in zip(*rounds, strict=True)]
    return best[: len(by_instances)], best[len(by_instances) :]
