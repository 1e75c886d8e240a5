"""`cosim init`."""

import os
import shutil
from contextlib import ExitStack
from pathlib import Path

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.observer import Observer
from cosim.storage.outputs import OutputFile
from cosim.storage.writers import SCENARIO_HEADING
from cosim.traffic.simulation.programs import scratch_folder

_HEADING = "A cosim scenario. A key that is left out has its default."
_SCENARIO_MARKS = _HEADING.encode(), SCENARIO_HEADING.encode()


def init(
    path: str | os.PathLike[str] = "scenario.yaml",
    scenario: ScenarioSource = "urban",
    *,
    osm: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> Path:
    """Write `scenario` with every key and its meaning, to edit and pass to `--scenario`.

    With `osm`, an OpenStreetMap XML file, its streets, buildings and lamps and a random demand
    from the scenario's seed are written beside it, and the scenario is set to use them.
    """
    loaded, target = load_scenario(scenario), Path(path)
    if osm is not None:
        _init_from_map(Path(osm), target, loaded, overwrite, observer or Observer())
        return target
    if loaded.traffic.sumo_config and not loaded.site.model_fields_set:
        loaded = loaded.replaced("site", bearing_deg=None)
    with OutputFile(target, _SCENARIO_MARKS, overwrite=overwrite).staging() as staged:
        staged.write_text(scenario_text(loaded, _HEADING), encoding="utf-8")
    return target


def _init_from_map(
    osm: Path, target: Path, base: Scenario, overwrite: bool, observer: Observer
) -> None:
    from cosim.osm.extract import read_extract
    from cosim.osm.file_names import MARKS, FileNames
    from cosim.osm.scenario import write_map_files

    names = FileNames.beside(target)
    outputs = [OutputFile(target, _SCENARIO_MARKS, overwrite=overwrite, inputs=[osm])]
    outputs += [
        OutputFile(target.with_name(name), MARKS, overwrite=overwrite, inputs=[osm])
        for name in names
    ]
    extract = read_extract(osm, observer)
    # The files appear when all are staged, and the scenario last.
    with scratch_folder() as scratch, ExitStack() as stages:
        scenario, notes = write_map_files(scratch, names, extract, base, observer)
        text = scenario_text(scenario, "\n# ".join([_HEADING, *notes]))
        stages.enter_context(outputs[0].staging()).write_text(text, encoding="utf-8")
        for name, output in zip(names, outputs[1:], strict=True):
            shutil.copyfile(scratch / name, stages.enter_context(output.staging()))
