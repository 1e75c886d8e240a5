"""plan.geojson and plan.add.xml."""

import json
from xml.etree import ElementTree

import pyproj
import pytest

from tests.planning.town import TOWN
from tests.reports.pages import CREDIT, EAST_M, MOUNT, NORTH_M, STREET
from tests.support import run_sumo


def test_the_geojson_is_in_lon_lat(mapped_plan):
    collection = json.loads((mapped_plan.folder / "plan.geojson").read_bytes())
    assert (collection["type"], collection["attribution"]) == ("FeatureCollection", CREDIT)
    assert "crs" not in collection
    utm, globe = pyproj.Proj("EPSG:32635"), pyproj.Geod(ellps="WGS84")
    items = mapped_plan["servers"] + mapped_plan["panels"]
    for feature, item in zip(collection["features"], items, strict=True):
        properties, position = feature["properties"], feature["geometry"]["coordinates"]
        assert utm(*position) == pytest.approx(
            (EAST_M + item["x_m"], NORTH_M + item["y_m"]), abs=0.02
        )
        assert (properties["street"], properties["name"]) == (STREET, item["name"])
        if properties["kind"] == "panel":
            east_m, north_m = utm(*globe.fwd(*position, properties["true_bearing_deg"], 100)[:2])
            ahead = complex(north_m - NORTH_M - item["y_m"], east_m - EAST_M - item["x_m"])
            assert ahead == pytest.approx(100 * 1j ** (item["bearing_deg"] / 90), abs=0.2)


def test_sumo_loads_the_points_of_interest(mapped_plan, tmp_path):
    path = mapped_plan.folder / "plan.add.xml"
    words = "-n", TOWN / "town.net.xml", "-a", path, "--end", 1, "--error-log", "errors.txt"
    run_sumo(*words, cwd=tmp_path)
    assert (tmp_path / "errors.txt").read_text() == ""
    pois = ElementTree.parse(path).findall("poi")
    items = mapped_plan["servers"] + mapped_plan["panels"]
    assert [(float(poi.get("x")), float(poi.get("y"))) for poi in pois] == [
        (item["x_m"], item["y_m"]) for item in items
    ]
    values = {param.get("key"): param.get("value") for param in pois[-1]}
    assert (values["street"], values["name"].strip()) == (STREET, MOUNT[:-1])
