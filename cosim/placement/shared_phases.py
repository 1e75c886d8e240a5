"""The paper's last step: one phase vector for all the links of an instance."""

from pathlib import Path
from typing import Any

import numpy as np

from cosim.observer import Observer
from cosim.placement.answer import Answer
from cosim.storage.tables import write_table
from optimizer.confidence import interval_95
from optimizer.phases.fixed_point import fixed_point_phases
from optimizer.phases.manifold import manifold_phases
from optimizer.phases.sharing import PanelSharing

_LINK_COLUMNS = ("instance", "vehicle", "server", "gain_share", "completion_probability")


def share_phases(
    answer: Answer, folder: Path | None, observer: Observer, *, export: bool
) -> dict[str, Any]:
    """The result's `shared_phases`. In `folder` go the links served, and the phases if `export`."""
    case = answer.case
    instances, panel = case.problem.instances, case.problem.radio.panel
    by_manifold = case.scenario.search.phase_optimizer == "pymanopt"
    optimize = manifold_phases if by_manifold else fixed_point_phases
    phases = None
    if folder and export:
        shape = instances.count, panel.rows, panel.columns
        phases = np.lib.format.open_memmap(folder / "phases.npy", "w+", np.float32, shape)
    rows, served = [], np.zeros(instances.count, dtype=np.int64)
    sharing = PanelSharing(case.problem, answer.found.search.placement, optimize)
    for instance, shared in enumerate(sharing):
        observer.progress("Optimising shared phases", instance, instances.count)
        served[instance] = len(shared.vehicles)
        first, ids = instances.first_vehicle[instance], case.covered[instance].ids
        for vehicle, *link in zip(*(column.tolist() for column in shared[:4]), strict=True):
            rows.append((instance, ids[vehicle - first], *link))
        if phases is not None:
            phases[instance] = shared.phases_rad
    if phases is not None:
        phases.flush()
    if folder:
        write_table(folder / "shared_links.csv", _LINK_COLUMNS, rows)
    steered = int(answer.outcome.assigned.sum())
    return {
        "throughput": float(served.mean()),
        "interval_95": interval_95(served),
        "assigned": len(rows),
        "expected_completions": sum(row[-1] for row in rows) / instances.count,
        "share_of_steered": len(rows) / steered if steered else None,
    }
