"""The copies of a plan's streets, buildings and mounts, with which its folder stands alone."""

import math
from pathlib import Path

from cosim.city.building_geojson import buildings_geojson
from cosim.config.schema import Scenario
from cosim.files import FileBytes
from cosim.planning.city import City
from cosim.storage.names import USED_BUILDINGS
from cosim.storage.tables import write_table
from cosim.storage.zipped import write_zipped
from cosim.traffic.simulation.built_in import road_of
from sumo_scenarios.road import network_text

USED_STREETS = "used-streets.net.xml.gz"
USED_MOUNTS = "used-mounts.csv"


def write_used_files(folder: Path, scenario: Scenario, city: City) -> Scenario:
    """Returns the scenario that reads them, from beside it."""
    if city.net_file is None:
        write_zipped(folder / USED_STREETS, [network_text(road_of(scenario.traffic)).encode()])
    else:
        write_zipped(folder / USED_STREETS, FileBytes(city.net_file).raw())
    outlines = [*city.buildings.outlines, *city.buildings.left_out]
    if outlines:
        write_zipped(
            folder / USED_BUILDINGS,
            [buildings_geojson(outlines, attribution=scenario.origin.map_credit).encode()],
        )
    mounts = city.mounts
    rows = (
        (*position_m, None if math.isnan(bearing_deg) else bearing_deg, kind, name)
        for position_m, bearing_deg, kind, name in zip(
            mounts.position_m.tolist(),
            mounts.bearing_deg.tolist(),
            mounts.kinds,
            mounts.names,
            strict=True,
        )
    )
    write_table(
        folder / USED_MOUNTS, ("x_m", "y_m", "height_m", "bearing_deg", "kind", "name"), rows
    )

    scenario = scenario.replaced("traffic", net=USED_STREETS)
    scenario = scenario.replaced("buildings", files=[USED_BUILDINGS] if outlines else [])
    if scenario.plan.mounts is None:  # Generated ones follow from the streets and buildings.
        return scenario
    return scenario.replaced("plan", mounts=USED_MOUNTS, mounts_decimal_mark="auto")
