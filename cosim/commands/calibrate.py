"""`cosim calibrate`."""

import math
import os
from collections.abc import Mapping
from contextlib import ExitStack
from numbers import Real
from pathlib import Path

import numpy as np

from cosim.calibration.drive_test import read_drive_test
from cosim.calibration.laws import KINDS, calibrate_laws
from cosim.calibration.servers import ServerFinder
from cosim.city.buildings.building_map import BuildingMap, load_buildings
from cosim.city.network import Network, read_network
from cosim.city.trees import load_trees
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.errors import InputError, quoted
from cosim.files import require_file
from cosim.observer import Observer
from cosim.planning.city import check_equipment
from cosim.planning.keys import existing_of, radio_of
from cosim.reports.calibration import wording
from cosim.result import Result
from cosim.storage.outputs import OutputFile
from cosim.traffic.input_files import inputs_of
from cosim.traffic.simulation.built_in import road_network, town_files
from cosim.traffic.simulation.configuration import SumoConfig
from optimizer.propagation.buildings import Buildings

_HEADING = "A cosim scenario with path-loss laws from cosim calibrate."


def calibrate(
    drive_test: str | os.PathLike[str],
    scenario: ScenarioSource,
    *,
    out: str | os.PathLike[str] | None = None,
    floor_dbm: float | None = None,
    columns: Mapping[str, str] | None = None,
    servers: Mapping[str, int] | None = None,
    crs: str | None = None,
    overwrite: bool = False,
    report: bool = True,
    observer: Observer | None = None,
) -> Result:
    """Fit `street.clear_law` and `street.blocked_law` to measured signal levels.

    Args:
        drive_test: A table or a GIS file with a row for each reading: the vehicle's position,
            `server`, and `rssi_dbm` or `path_loss_db`. An empty level means "not heard".
        scenario: As `load_scenario` takes it. It gives the map, `plan.existing_servers` and the
            radio of the test. Its traffic is not used.
        out: The YAML file for the scenario with the fitted laws. The page goes beside it, with the
            ending .html. With None, nothing is written.
        floor_dbm: The receiver's floor. Readings at or below it count as not heard. By default it
            is estimated from the weakest readings.
        columns: The header of each role whose column has an unusual name.
        servers: The number in `plan.existing_servers` of each name in the column `server`.
        crs: The coordinate system of the positions, if it is not recognised.
        overwrite: Replace the files of an earlier calibration.
        report: Whether to write the page.
        observer: Takes progress and warnings. By default, warnings go to the `cosim` logger.

    Returns:
        `laws` has `clear` and `blocked`, each [loss at 1 m, dB a decade, σ], or None for TR
        37.885's. `rmse_db` has the error `before`, `after`, and on `held_out` stretches of road.
        `fits` has each law's intervals and distances. docs/calibration.md lists all fields. The
        result also serves as a scenario, with the fitted laws.

    Raises:
        InputError: If the drive test or the scenario cannot be used, or a file is in the way.

    >>> fitted = cosim.calibrate("drive.csv", "city/scenario.yaml", floor_dbm=-95)
    >>> cosim.plan(cosim.load_scenario(fitted, {"plan.target_share": 0.9}))
    """
    loaded, observer = load_scenario(scenario), observer or Observer()
    path = require_file(Path(drive_test))
    _check_floor(floor_dbm)
    targets = _outputs(out, report, overwrite, [path, *inputs_of(loaded)])

    network, buildings = _read_map(loaded, observer)
    if not len(buildings):
        observer.warn("there are no buildings, so every reading counts as clear")
    check_equipment(existing_of(loaded), "plan.existing_", network, buildings, observer)
    finder = ServerFinder(path, loaded.plan, servers or {}, network, buildings, observer)
    radio, trees = radio_of(loaded), load_trees(loaded.trees, network, observer)
    obstacles = Buildings.of(list(buildings.footprints), buildings.height_m, buildings.base_m)
    observer.progress("Reading the drive test")
    test = read_drive_test(
        path,
        radio.lossless_dbm,
        network,
        finder,
        lambda xy_m: obstacles.indoors(np.insert(xy_m, 2, radio.vehicle_antenna_m, axis=1)),
        observer,
        floor_dbm=floor_dbm,
        columns=columns or {},
        crs=crs,
    )
    for warning in wording.scenario_warnings(loaded, test.column):
        observer.warn(warning)
    calibration = calibrate_laws(test, radio, obstacles, trees.crowns, observer)

    fits = dict(zip(KINDS, calibration.fits, strict=True))
    new = {f"{kind}_law": tuple(fit.law) for kind, fit in fits.items() if fit.fitted != "nothing"}
    calibrated = loaded.replaced("street", **new)
    result = Result(
        laws=calibrated.street.laws,
        **calibration.fields(),
        frequency_ghz=loaded.radio.frequency_ghz,
        scenario=str(targets[0].path) if targets else None,
        report=str(targets[1].path) if targets[1:] else None,
        warnings=list(observer.warnings),
    )
    result.views = wording.CalibrationViews(calibrated)
    with ExitStack() as stages:  # The files appear when both are complete.
        staged = [stages.enter_context(target.staging()) for target in targets]
        if staged:
            heading = "\n# ".join([_HEADING, *wording.file_notes(result, path)])
            stored = calibrated
            if loaded.traffic.sumo_config and not loaded.site.model_fields_set:  # as `init` does
                stored = calibrated.replaced("site", bearing_deg=None)
            staged[0].write_text(scenario_text(stored, heading, for_plan=True), "utf-8")
        if staged[1:]:
            from cosim.reports.calibration.page import write_calibration_page

            write_calibration_page(staged[1], result, calibration, calibrated, network, buildings)
    return result


def _read_map(scenario: Scenario, observer: Observer) -> tuple[Network, BuildingMap]:
    """The streets and buildings of a plan with this scenario. Its traffic need not exist."""
    keys, has_files = scenario.traffic, scenario.buildings.files is not None
    net_file, polygon_files = Path(keys.net) if keys.net else None, list[Path]()
    observer.progress("Reading streets")
    if keys.sumo_config and not (net_file and has_files):
        config = SumoConfig(Path(keys.sumo_config))
        net_file = net_file or config.files("net-file")[0]
        polygon_files = config.files_read(["additional-files"])
    elif keys.built_in == "town" and not keys.sumo_config:
        net_file, polygon_files = net_file or town_files().network, [town_files().buildings]
    if net_file is None and scenario.trace.file:
        raise InputError("a calibration needs the streets; pass their network with --net")
    network = read_network(net_file) if net_file else road_network(keys)
    if not len(network.segments_m):
        raise InputError(f"{net_file}: has no lane that is open to motor vehicles")
    return network, load_buildings(scenario.buildings, network, polygon_files, observer)


def _check_floor(floor_dbm: object) -> None:
    is_number = isinstance(floor_dbm, Real) and math.isfinite(floor_dbm)
    if floor_dbm is not None and not (is_number and -200 <= float(floor_dbm) < 0):  # type: ignore[arg-type]
        raise InputError(
            f"--floor-dbm must be a level from -200 to below 0 dBm, such as -95, but is "
            f"{quoted(floor_dbm)}"
        )


def _outputs(
    out: str | os.PathLike[str] | None, report: bool, overwrite: bool, inputs: list[Path]
) -> list[OutputFile]:
    """The scenario, and then the page."""
    if out is None:
        return []
    if (path := Path(out)).is_dir() or path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{path}: --out names a YAML file to write, such as calibrated.yaml")
    files = [(path, _HEADING), (path.with_suffix(".html"), wording.PAGE_MARK)]
    return [
        OutputFile(file, [mark.encode()], overwrite=overwrite, inputs=inputs)
        for file, mark in files[: 2 if report else 1]
    ]
