"""The paper's last step: one phase vector for all the links of an instance."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from cosim.observer import Observer
from cosim.placement.answer import Answer
from cosim.placement.goal import shared_throughput
from cosim.storage.arrays import open_array
from cosim.storage.tables import write_table
from optimizer.confidence import interval_95

_LINK_COLUMNS = ("instance", "vehicle", "server", "gain_share", "completion_probability")


def share_phases(
    answer: Answer, folder: Path | None, observer: Observer, *, export: bool
) -> dict[str, Any]:
    """The result's `shared_phases`. In `folder` go the links served, and the phases if `export`."""
    case, placement = answer.case, answer.found.search.placement
    instances, panel = case.problem.instances, case.problem.radio.panel
    shared = answer.found.goal.shared or shared_throughput(answer.links, case.scenario, observer)
    shape = instances.count, panel.rows, panel.columns
    with open_array(folder / "phases.npy", shape) if folder and export else nullcontext() as append:
        links = shared.links(placement, append)
    names = [name for frame in case.covered for name in frame.ids]
    rows = [
        (int(instances.vehicle_instance[vehicle]), names[vehicle], *link)
        for vehicle, *link in zip(*(column.tolist() for column in links), strict=True)
    ]
    if folder:
        write_table(folder / "shared_links.csv", _LINK_COLUMNS, rows)
    served, steered = shared.counts(placement), int(answer.links.counts(placement[None]).sum())
    return {
        "throughput": float(served.mean()),
        "interval_95": interval_95(served),
        "assigned": len(rows),
        "expected_completions": sum(row[-1] for row in rows) / instances.count,
        "share_of_steered": len(rows) / steered if steered else None,
    }
