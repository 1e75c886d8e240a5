"""What the library's objective and classes of tasks cost, on the default urban instances."""

from collections.abc import Iterator
from functools import partial

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds, command_usage
from benchmarks.searching import search

# Uploads that are longer, shorter and as long as the default one, and about as hard to finish.
THREE_CLASSES = [
    {"name": "images"},
    {"name": "map", "deadline_s": 0.3, "size_bits": 6e7, "completion_probability": 0.6},
    {"name": "alert", "deadline_s": 0.05, "size_bits": 1e7, "workload_gflop": 20},
]


def library_calls(bench: Bench) -> Iterator[Row]:
    """The placements that hill climbing scored, asked for one by one as two numbers."""
    climb, problem = search(bench.roads["urban"], "hill-climb"), cosim.PlacementProblem("urban")
    placements = climb.search.visited.tolist()

    def call_for_each() -> None:
        assert [problem.throughput(*each) for each in placements] == climb.search.scores.tolist()

    call_s, climb_s = (
        each / len(placements) for each in (best_seconds(call_for_each), climb.seconds)
    )
    detail = f"{call_s * 1e6:.0f} µs against {climb_s * 1e6:.0f} µs"
    measure = "A call of `throughput`, against a placement in hill climbing"
    yield Row(measure, call_s / climb_s, "×", detail, at_most=2)


def task_classes(bench: Bench) -> Iterator[Row]:
    """Whole commands with their reports, and then the searches alone."""
    classes = str(THREE_CLASSES)
    run = partial(command_usage, "run", "--overwrite", "--out", "classes", folder=bench.folder)
    plain_s, mixed_s = run().seconds, run("--set", f"task.classes={classes}").seconds
    detail = f"{mixed_s:.2f} s against {plain_s:.2f} s"
    yield Row(
        "`cosim run` with three classes, against none", mixed_s / plain_s, "×", detail, at_most=1.5
    )

    problems = [
        cosim.PlacementProblem(cosim.load_scenario("urban", {"task.classes": each}))
        for each in ([], THREE_CLASSES)
    ]
    plain_s, mixed_s = (best_seconds(partial(each.solve, "exact"), 3) for each in problems)
    detail = f"{mixed_s:.2f} s against {plain_s:.2f} s"
    yield Row('`solve("exact")` alone, likewise', mixed_s / plain_s, "×", detail)
