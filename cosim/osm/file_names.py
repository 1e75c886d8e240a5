"""The files that are written beside a scenario from a map."""

import re
from pathlib import Path
from typing import NamedTuple

from cosim.city.trees import OSM_COLUMNS
from cosim.errors import InputError

MADE_BY = "made-by-cosim-init"  # It stands in each of the XML and JSON files.
LAMP_COLUMNS = ("lon", "lat", "height", "name", "osm_node")
FIT_COLUMNS = (
    *("name", "source", "hour", "street", "counted_per_hour", "simulated_per_hour", "geh"),
    *("verdict", "edges"),
)
MARKS = MADE_BY.encode(), *(",".join(c).encode() for c in (LAMP_COLUMNS, OSM_COLUMNS, FIT_COLUMNS))


class FileNames(NamedTuple):
    network: str
    routes: str
    config: str
    buildings: str
    lamps: str
    trees: str
    fit: str  # only with counts

    @classmethod
    def beside(cls, scenario: Path) -> "FileNames":
        stem = re.sub(r"\W+", "-", scenario.stem).strip("-") or "city"  # SUMO splits at commas.
        endings = "net.xml", "rou.xml", "sumocfg", "buildings.geojson"
        tables = "lamps.csv", "trees.csv", "geh.csv"
        names = cls._make(f"{stem}.{ending}" for ending in (*endings, *tables))
        if scenario.is_dir() or scenario.name in names:
            raise InputError(f"{scenario}: name a YAML file to write, such as city/scenario.yaml")
        return names
