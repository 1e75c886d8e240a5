"""The data files of a run's folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.placement.answer import Answer
from cosim.result import Result
from cosim.storage.documents import write_json, write_scenario
from cosim.storage.tables import write_records, write_table
from cosim.traffic.snapshot import Traffic
from cosim.traffic.traces.writing import write_trace
from optimizer.assignment.base import UNASSIGNED

_ASSIGNMENT_COLUMNS = (
    *("instance", "time_s", "vehicle", "x_m", "y_m", "u_m", "v_m"),
    *("status", "server", "completion_probability", "feasible_servers"),
)


def write_run_files(folder: Path, result: Result, answer: Answer, traffic: Traffic) -> None:
    write_scenario(folder, answer.case.scenario)
    write_trace(traffic.snapshots, folder / "trace.fcd.xml.gz")
    write_table(folder / "assignments.csv", _ASSIGNMENT_COLUMNS, _assignment_rows(answer))
    write_records(folder / "throughput_map.csv", answer.surface.records())
    write_json(folder / "result.json", result)


def _assignment_rows(answer: Answer) -> Iterator[tuple[Any, ...]]:
    instances, outcome = answer.case.problem.instances, answer.outcome
    for instance, frame in enumerate(answer.case.covered):
        own = instances.vehicles_of(instance)
        columns = (
            frame.state[:, :2],
            instances.vehicle_uv_m[own],
            outcome.server[own],
            outcome.probability[own],
            outcome.feasible_servers[own],
        )
        for name, xy_m, uv_m, server, chance, links in zip(
            frame.ids, *(column.tolist() for column in columns), strict=True
        ):
            fate = ("assigned", server, chance)
            if server == UNASSIGNED:
                fate = ("servers_full" if links else "no_feasible_server", None, None)
            yield instance, frame.time_s, name, *xy_m, *uv_m, *fate, links
