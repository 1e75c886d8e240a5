"""What a run is asked for beside its placement, checked before any work is done.

It imports no Numba, as it comes before SUMO's start.
"""

import os
from pathlib import Path
from typing import NamedTuple

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.storage.names import TRACE, USED_BUILDINGS, USED_LISTS
from cosim.storage.outputs import OutputFolder
from cosim.traffic.input_files import inputs_of

_FILES = (
    "result.json",
    "scenario.yaml",
    USED_LISTS,
    TRACE,
    "assignments.csv",
    "throughput_map.csv",
)


class RunRequest(NamedTuple):
    folder: OutputFolder | None
    shared_phases: bool


def checked_request(
    scenario: Scenario,
    out: str | os.PathLike[str] | None,
    *,
    overwrite: bool,
    report: bool,
    shared_phases: bool,
    export_phases: bool,
) -> RunRequest:
    shared_phases = shared_phases or export_phases or scenario.ris.phases == "shared"
    if shared_phases and scenario.ris.phases == "uniform":
        raise InputError(
            "--shared-phases optimises the phases, so ris.phases must be steered or shared"
        )
    if out is None:
        if export_phases:
            raise InputError("export_phases needs a folder to write to; pass out")
        return RunRequest(None, shared_phases)
    optional = {
        "report.html": report,
        "shared_links.csv": shared_phases,
        "phases.npy": export_phases,
        USED_BUILDINGS: scenario.radio.environment == "map",
    }
    names = [*_FILES, *(name for name, wanted in optional.items() if wanted)]
    folder = OutputFolder(Path(out), names, overwrite=overwrite, inputs=inputs_of(scenario))
    return RunRequest(folder, shared_phases)
