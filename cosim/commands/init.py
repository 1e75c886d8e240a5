"""`cosim init`: a scenario file to edit, or a whole scenario from OpenStreetMap."""

import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.storage.outputs import OutputFile
from cosim.storage.writers import SCENARIO_HEADING
from cosim.traffic.simulation.programs import scratch_folder

if TYPE_CHECKING:
    from cosim.city.records.reading import Records

_HEADING = "A cosim scenario. A key that is left out has its default."
_SCENARIO_MARKS = _HEADING.encode(), SCENARIO_HEADING.encode()


def init(
    path: str | os.PathLike[str] = "scenario.yaml",
    scenario: ScenarioSource = "urban",
    *,
    osm: str | os.PathLike[str] | None = None,
    bbox: Sequence[float] | None = None,
    left_hand: bool = False,
    counts: str | os.PathLike[str] | None = None,
    count_columns: Mapping[str, str] | None = None,
    count_crs: str | None = None,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> Path:
    """Write `scenario` with every key and its meaning, to edit and pass to `--scenario`.

    Args:
        path: The YAML file to write. Its folder is created if necessary.
        scenario: What to start from, as for `load_scenario`.
        osm: An OpenStreetMap extract: XML, PBF, or an answer of Overpass. Its streets, buildings,
            lamps and trees, and a random demand from the scenario's seed, are written beside
            `path`, and the scenario is set to use them.
        bbox: (west, south, east, north) in degrees, at most 30 km each way: the district to cut
            from `osm`. Only that district is held in memory.
        left_hand: Whether traffic in `osm` keeps to the left.
        counts: A table of traffic counts to fit the demand to, with a position,
            `vehicles_per_hour`, and optionally a `bearing` and an `hour`. The GEH statistic of each
            count is written beside `path`, to a file that ends in `.geh.csv`.
        count_columns: The table's own header for a role, as in `{"vehicles_per_hour": "Q_KFZ"}`.
        count_crs: The coordinate system of the counts, such as "EPSG:25832".
        overwrite: Whether to replace files that cosim wrote earlier. Others are never replaced.
        observer: Receives progress and warnings. The warnings are also written into the file.

    Returns:
        `path`.

    Raises:
        InputError: If the map or an argument cannot be used, or an output file exists already.

    Example:
        >>> import cosim
        >>> box = (9.693, 50.861, 9.717, 50.876)
        >>> file = cosim.init("city/scenario.yaml", osm="hessen.osm.pbf", bbox=box)
        >>> result = cosim.plan(cosim.load_scenario(file, {"plan.target_share": 0.8}))
    """
    loaded, target = load_scenario(scenario), Path(path)
    if counts is None and (count_columns or count_crs):
        raise InputError(f"{'--count-crs' if count_crs else '--count-columns'} needs --counts")
    if osm is not None:
        observer, table = observer or Observer(), None
        earlier = len(observer.warnings)
        if counts is not None:
            from cosim.osm.counts import read_counts

            table = read_counts(Path(counts), count_columns or {}, count_crs, observer)
        _init_from_map(
            Path(osm),
            target,
            loaded,
            observer,
            earlier,
            bbox,
            table,
            left_hand=left_hand,
            overwrite=overwrite,
        )
        return target
    for flag, is_given in (
        ("--left-hand", left_hand),
        ("--bbox", bbox is not None),
        ("--counts", counts is not None),
    ):
        if is_given:
            raise InputError(f"{flag} is for a map, and needs --osm")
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
    earlier: int,
    bbox: Sequence[float] | None,
    counts: "Records | None",
    *,
    left_hand: bool,
    overwrite: bool,
) -> None:
    """The observer's first `earlier` warnings are not about this map."""
    from cosim.city.readers.extract import read_extract
    from cosim.city.readers.opening import plain_name
    from cosim.osm.file_names import MARKS, FileNames
    from cosim.osm.scenario import write_map_files
    from cosim.osm.streets import district_of

    district, names = None if bbox is None else district_of(bbox), FileNames.beside(target)
    inputs = [osm] if counts is None else [osm, counts.path]
    written = [name for name in names if counts is not None or name != names.fit]
    outputs = [OutputFile(target, _SCENARIO_MARKS, overwrite=overwrite, inputs=inputs)]
    outputs += [
        OutputFile(target.with_name(name), MARKS, overwrite=overwrite, inputs=inputs)
        for name in written
    ]
    extract = read_extract(osm, observer, district)
    # The files appear when all are staged, and the scenario last.
    with scratch_folder() as scratch, ExitStack() as stages:
        scenario, notes = write_map_files(
            scratch, names, extract, base, observer, left_hand=left_hand, counts=counts
        )
        told = observer.warnings[earlier:]
        for path in inputs:
            told = [warning.replace(str(path), path.name) for warning in told]
        notes += [f"Warning: {plain_name(warning)}" for warning in told]
        text = scenario_text(scenario, "\n# ".join([_HEADING, *notes]), for_plan=True)
        stages.enter_context(outputs[0].staging()).write_text(text, encoding="utf-8")
        for name, output in zip(written, outputs[1:], strict=True):
            shutil.copyfile(scratch / name, stages.enter_context(output.staging()))
