"""Made-up drive tests in the reference town. Shapely decides which readings are blocked."""

import csv
from functools import cache
from xml.etree import ElementTree

import numpy as np
import shapely

import cosim
from cosim.observer import QuietObserver
from optimizer.propagation.plain import PlainPrisms
from tests.support import TOWN

SERVERS = [[125.96, 238.6, 6.0], [-13.84, 451.53, 6.0], [237.99, 340.68, 6.0]]
KEYS = {
    "traffic.net": str(TOWN / "town.net.xml"),
    "buildings.files": str(TOWN / "town.poly.xml"),
    "plan.existing_servers": SERVERS,
    "radio.profile": "nr-v2x",
}
LOSSLESS_DBM, FLOOR_DBM = 23 + 3 + 3, -85
LAWS = {"clear": (47.0, 22.0, 5.0), "blocked": (30.0, 36.0, 8.0)}


def _shapes(file, tag):
    for element in ElementTree.parse(TOWN / file).getroot().iter(tag):
        points = [point.split(",")[:2] for point in element.get("shape").split()]
        yield element, np.array(points, dtype=float)


@cache
def _town():
    houses = [
        each for each in _shapes("town.poly.xml", "poly") if each[0].get("type") == "building"
    ]
    heights_m = np.array([float(element.get("height", 12)) for element, _ in houses])
    prisms = PlainPrisms([shapely.Polygon(points) for _, points in houses], heights_m)
    return prisms, shapely.MultiLineString(
        [points for _, points in _shapes("town.net.xml", "lane")]
    )


def drive(count=7000, laws=LAWS, seed=0):
    """Columns of readings at random places on the lanes. No level is cut off at a floor yet."""
    random, (prisms, lanes) = np.random.default_rng(seed), _town()
    places = shapely.line_interpolate_point(lanes, random.random(count), normalized=True)
    xy_m, server = shapely.get_coordinates(places).round(2), random.integers(0, 3, count)
    vehicle_m, server_m = np.c_[xy_m, np.full(count, 1.6)], np.array(SERVERS)[server]
    blocked = prisms.blocked(vehicle_m, server_m)
    distance_m = np.linalg.norm(vehicle_m - server_m, axis=1)
    at_1_m_db, slope, sigma_db = np.where(blocked[:, None], laws["blocked"], laws["clear"]).T
    loss_db = at_1_m_db + slope * np.log10(distance_m) + sigma_db * random.normal(size=count)
    columns = {"x": xy_m[:, 0], "y": xy_m[:, 1], "server": server}
    return columns | {"rssi_dbm": (LOSSLESS_DBM - loss_db).round(2)}, blocked, distance_m


def censored(columns, code=""):
    levels = [level if level > FLOOR_DBM else code for level in columns["rssi_dbm"].tolist()]
    return columns | {"rssi_dbm": levels}


def write(folder, columns, rows=slice(None), **dialect):
    table = np.array([np.array(each, dtype=object) for each in columns.values()]).T[rows]
    with (folder / "drive.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, **dialect).writerows([list(columns), *table.tolist()])
    return folder / "drive.csv"


def calibrate(path, keys=(), **options):
    scenario = cosim.load_scenario(None, KEYS | dict(keys))
    return cosim.calibrate(path, scenario, observer=QuietObserver(), **options)


def mean_db(law, distance_m):
    return law[0] + law[1] * np.log10(distance_m)
