"""Small maps, written for each test."""

import json

import numpy as np
import pyproj
import shapely

from cosim.city.buildings.building_map import load_buildings
from cosim.city.network import Network
from cosim.city.projection import Projection
from cosim.config.building_keys import BuildingsKeys
from cosim.observer import QuietObserver

UTM_32 = "+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"
OFFSET_M = (-548_000.0, -5_634_000.0)
SQUARE = [[10, 10], [30, 10], [30, 30], [10, 30], [10, 10]]
COURTYARD = [[15, 15], [15, 25], [25, 25], [25, 15], [15, 15]]


def street(*, projected=False):
    """A lane each way from x = 0 to 200, 3.2 m wide, either side of y = 0."""
    segments_m = np.array([[[0, -1.6], [200, -1.6]], [[200, 1.6], [0, 1.6]]])
    projection = Projection(UTM_32, OFFSET_M) if projected else None
    return Network(segments_m, np.full(2, 3.2), np.zeros(2, bool), projection)


def as_crs(points_m, crs="EPSG:4326"):
    transformer = pyproj.Transformer.from_crs("EPSG:32632", crs, always_xy=True)
    return [list(transformer.transform(x - OFFSET_M[0], y - OFFSET_M[1])) for x, y in points_m]


def poly(corners=SQUARE, attributes='type="building"', params=()):
    shape = " ".join(",".join(map(str, corner)) for corner in corners)
    inner = "".join(f'<param key="{key}" value="{value}"/>' for key, value in dict(params).items())
    return f'<poly id="b" {attributes} shape="{shape}">{inner}</poly>'


def polygon_file(folder, *elements):
    path = folder / "map.poly.xml"
    path.write_text("\n".join(["<additional>", *elements, "</additional>"]), encoding="utf-8")
    return path


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def geojson_file(folder, *features, **members):
    path = folder / "map.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", **members, "features": features}))
    return path


def buildings_in(path, network=None, observer=None, **keys):
    """`path` may be a list."""
    keys = BuildingsKeys(files=list(map(str, path if isinstance(path, list) else [path])), **keys)
    return load_buildings(keys, network or street(), [], observer or QuietObserver())


def prisms_in(buildings):
    """Rows of area, base and height."""
    return np.c_[shapely.area(buildings.footprints), buildings.base_m, buildings.height_m]
