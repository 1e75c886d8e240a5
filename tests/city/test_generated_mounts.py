import numpy as np
import pytest
import shapely
import sumolib

from cosim.city.mounts import generated
from cosim.city.mounts.mount_list import load_mounts
from cosim.city.network import read_network
from cosim.config.plan_keys import PlanKeys
from cosim.errors import InputError
from cosim.observer import QuietObserver
from tests.city.maps import (
    COURTYARD,
    SQUARE,
    buildings_in,
    feature,
    geojson_file,
    polygon_file,
    street,
)
from tests.support import DATA, WHEEL_SCENARIOS


def mounts_of(network, buildings, **keys):
    return load_mounts(PlanKeys(**keys), network, buildings, (2.0, 2.0), QuietObserver())


def test_poles_stand_a_metre_outside_both_sides(tmp_path):
    mounts = mounts_of(street(), buildings_in(polygon_file(tmp_path)), pole_heights_m=[5, 8])
    expected = [[x, y, h] for x in range(0, 201, 20) for y in (-4.2, 4.2) for h in (5, 8)]
    assert sorted(mounts.position_m.tolist()) == expected
    assert np.isnan(mounts.bearing_deg).all() and mounts.takes_server.all()
    assert np.bincount(mounts.place).tolist() == [2] * 22


def test_facades_face_the_street_and_keep_the_panel_below_the_roof(tmp_path):
    def shifted(east_m, north_m):
        return [[[x + east_m, y + north_m] for x, y in SQUARE]]

    buildings = buildings_in(
        geojson_file(
            tmp_path,
            feature("Polygon", [SQUARE, COURTYARD], height=7, name="Hall"),
            feature("Polygon", shifted(50, 0), height=6.9),
            feature("Polygon", [shifted(100, -40)[0][::-1]], height=20),
            feature("Polygon", shifted(150, 15), height=20),
            feature("Polygon", [[[160, 8], [180, 8], [180, 12], [160, 12]]], height=3),
        )
    )
    mounts = mounts_of(street(), buildings, pole_heights_m=[], facade_heights_m=[6, 10])
    rows = np.column_stack([mounts.position_m, mounts.bearing_deg]).tolist()
    assert rows == [[20, 9.7, 6, 180], [120, -9.7, 6, 0], [120, -9.7, 10, 0]]
    assert mounts.names == ["Hall", "", ""] and not mounts.takes_server.any()


def test_mounts_keep_to_the_area(tmp_path):
    triangle = [[30, 0], [110, 0], [70, 50]]
    mounts = mounts_of(street(), buildings_in(polygon_file(tmp_path)), area=triangle)
    assert sorted(mounts.position_m.tolist()) == [[x, 4.2, 6] for x in (40, 60, 80, 100)]


@pytest.mark.parametrize(
    ("net", "polygons"),
    [
        (DATA / "town" / "town.net.xml", DATA / "town" / "town.poly.xml"),
        (WHEEL_SCENARIOS / "fkk_in" / "ingolstadt.net.xml.gz", None),  # with cycle lanes
    ],
)
def test_no_mount_is_in_a_lane_a_junction_or_a_building(tmp_path, net, polygons):
    network = read_network(net)
    buildings = buildings_in(polygons or polygon_file(tmp_path), network)
    mounts = mounts_of(network, buildings)
    points = shapely.points(mounts.position_m[:, :2])
    other = sumolib.net.readNet(str(net), withInternal=True)
    lanes = [
        shapely.LineString(lane.getShape()).buffer(lane.getWidth() / 2)
        for edge in other.getEdges()
        for lane in edge.getLanes()
        if lane.getPermissions() != {"pedestrian"}
    ]
    junctions = [shapely.Polygon(n.getShape()) for n in other.getNodes() if len(n.getShape()) > 2]
    taken = shapely.STRtree([*lanes, *junctions, *buildings.footprints])
    assert not taken.query(points, "intersects").size
    _, apart_m = shapely.STRtree(lanes).query_nearest(
        points, return_distance=True, all_matches=False
    )
    assert apart_m[mounts.takes_server].max() < 1.02
    assert mounts.takes_server.sum() > sum(lane.length for lane in lanes) / 20 / 10


def test_too_many_mounts_are_refused_before_they_are_made(tmp_path, monkeypatch):
    monkeypatch.setattr(generated, "MAX_MOUNTS", 10)
    with pytest.raises(InputError, match=r"limit of 10 mounts; raise plan\.mount_spacing_m"):
        mounts_of(street(), buildings_in(polygon_file(tmp_path)), mount_spacing_m=1)
