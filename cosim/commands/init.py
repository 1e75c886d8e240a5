"""`cosim init`: a scenario file to edit, or a whole scenario from OpenStreetMap."""

import os
import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.errors import InputError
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
    bbox: Sequence[float] | None = None,
    left_hand: bool = False,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> Path:
    """Write `scenario` with every key and its meaning, to edit and pass to `--scenario`.

    Args:
        path: The YAML file to write. Its folder is made if need be.
        scenario: What to start from, as for `load_scenario`.
        osm: An OpenStreetMap extract: XML, PBF, or an answer of Overpass. Its streets, buildings
            and lamps, and a random demand from the scenario's seed, are written beside `path`,
            and the scenario is set to use them.
        bbox: (west, south, east, north) in degrees, at most 30 km each way: the district to cut
            from `osm`. Only that is held in memory.
        left_hand: Whether traffic in `osm` keeps to the left.
        overwrite: Whether to replace files that cosim wrote earlier. Others are never replaced.
        observer: Takes progress and warnings. Warnings about the map also head the file.

    Returns:
        `path`.

    Raises:
        InputError: If the map or an argument cannot be used, or a file is in the way.

    Example:
        >>> import cosim
        >>> box = (9.693, 50.861, 9.717, 50.876)
        >>> file = cosim.init("city/scenario.yaml", osm="hessen.osm.pbf", bbox=box)
        >>> result = cosim.plan(cosim.load_scenario(file, {"plan.target_share": 0.8}))
    """
    loaded, target = load_scenario(scenario), Path(path)
    if osm is not None:
        _init_from_map(
            Path(osm), target, loaded, observer or Observer(), bbox, left_hand, overwrite
        )
        return target
    if bbox is not None or left_hand:
        raise InputError(
            f"{'--left-hand' if left_hand else '--bbox'} is for a map, and needs --osm"
        )
    if loaded.traffic.sumo_config and not loaded.site.model_fields_set:
        loaded = loaded.replaced("site", bearing_deg=None)
    with OutputFile(target, _SCENARIO_MARKS, overwrite=overwrite).staging() as staged:
        text = scenario_text(loaded, _HEADING, for_plan=loaded.is_for_a_plan)
        staged.write_text(text, encoding="utf-8")
    return target


def _init_from_map(
    osm: Path,
    target: Path,
    base: Scenario,
    observer: Observer,
    bbox: Sequence[float] | None,
    left_hand: bool,
    overwrite: bool,
) -> None:
    from cosim.city.readers.extract import read_extract
    from cosim.city.readers.opening import plain_name
    from cosim.osm.file_names import MARKS, FileNames
    from cosim.osm.scenario import write_map_files
    from cosim.osm.streets import district_of

    district, earlier = None if bbox is None else district_of(bbox), len(observer.warnings)
    names = FileNames.beside(target)
    outputs = [OutputFile(target, _SCENARIO_MARKS, overwrite=overwrite, inputs=[osm])]
    outputs += [
        OutputFile(target.with_name(name), MARKS, overwrite=overwrite, inputs=[osm])
        for name in names
    ]
    extract = read_extract(osm, observer, district)
    # The files appear when all are staged, and the scenario last.
    with scratch_folder() as scratch, ExitStack() as stages:
        scenario, notes = write_map_files(
            scratch, names, extract, base, observer, left_hand=left_hand
        )
        told = (warning.replace(str(osm), osm.name) for warning in observer.warnings[earlier:])
        notes += [f"Warning: {plain_name(warning)}" for warning in told]
        text = scenario_text(scenario, "\n# ".join([_HEADING, *notes]), for_plan=True)
        stages.enter_context(outputs[0].staging()).write_text(text, encoding="utf-8")
        for name, output in zip(names, outputs[1:], strict=True):
            shutil.copyfile(scratch / name, stages.enter_context(output.staging()))
