"""What a network's file says beyond its lanes: tunnels, scale and axes. netconvert builds each."""

import numpy as np
import pyproj
import pytest

import cosim
from cosim.city.mounts.mount_list import load_mounts
from cosim.city.network import read_network
from cosim.config.plan_keys import PlanKeys
from cosim.observer import QuietObserver
from cosim.traffic.snapshot import ANGLE
from cosim.traffic.source import Source
from tests.city.maps import buildings_in, polygon_file
from tests.support import run_sumo
from tests.traffic.simulation.small_road import END, collected

GEOD = pyproj.Geod(ellps="WGS84")
TUNNEL = '<param key="tunnel" value="yes"/>'
FEET = "+proj=tmerc +lat_0=40 +lon_0=-89 +datum=WGS84 +units=us-ft"


def built(folder, nodes, edges, *options):
    """Of {id: (x, y)}, and {two ids: what the edge holds}."""
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in nodes.items())
    edges = "".join(
        f'<edge id="{a}{b}" name="{a}{b}" from="{a}" to="{b}">{inside}</edge>'
        for (a, b), inside in edges.items()
    )
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{edges}</edges>")
    run_sumo("-n", "n.xml", "-e", "e.xml", *options, cwd=folder, program="netconvert")
    return folder / "net.net.xml"


@pytest.fixture(scope="module")
def underpass(tmp_path_factory):
    """A tunnel from x = 100 to 300, with a fork in it. One street crosses it, one runs above it."""
    nodes = {"a": (0, 0), "b": (100, 0), "c": (200, 0), "d": (300, 0), "e": (400, 0)}
    nodes |= {"f": (260, -80), "n": (150, 100), "s": (150, -100), "p": (210, 1), "q": (290, 1)}
    passage = '<param key="tunnel" value="building_passage"/>'
    edges = {"ab": "", "bc": TUNNEL, "cd": TUNNEL, "cf": TUNNEL, "de": passage, "ns": "", "pq": ""}
    folder = tmp_path_factory.mktemp("underpass")
    return built(folder, nodes, edges, "--offset.disable-normalization")


def test_vehicles_in_a_tunnel_are_told_from_those_above_it(underpass):
    routes = {"through": "ab bc cd de", "across": "ns", "above": "pq"}
    flows = "".join(
        f'<flow id="{name}" period="1.7"><route edges="{edges}"/></flow>'
        for name, edges in routes.items()
    )
    underpass.with_name("r.xml").write_text(f"<routes>{flows}</routes>")
    files = '<net-file value="net.net.xml"/><route-files value="r.xml"/>'
    config = underpass.with_name("c.sumocfg")
    config.write_text(f"<configuration>{files}{END}</configuration>")
    frames = [snapshot[0] for snapshot in collected(config)[0].snapshots]
    state = np.concatenate([frame.state for frame in frames])
    flow = np.array([name.split(".")[0] for frame in frames for name in frame.ids])
    expected = (flow == "through") & (abs(state[:, 0] - 200) < 100)
    assert expected.sum() > 50 and (flow == "above").sum() > 50
    network = read_network(underpass)
    assert network.in_tunnel(state[:, :2], state[:, ANGLE]).tolist() == expected.tolist()


def test_where_a_position_is_on_no_lane_the_heading_tells(underpass):
    xy_m = np.array([(147.4, -2.0), (147.4, -2.0), (149.0, -0.6), (120, -20)])
    inside = read_network(underpass).in_tunnel(xy_m, np.array([180, 90, 90, 90]))
    assert inside.tolist() == [False, True, True, False]


def test_a_tunnel_has_no_poles_and_names_no_street(underpass, tmp_path):
    network = read_network(underpass)
    buildings = buildings_in(polygon_file(tmp_path), network)
    keys = PlanKeys(area=[110, -70, 205, 10], mount_spacing_m=2)
    poles_m = load_mounts(keys, network, buildings, (2, 2), QuietObserver()).position_m
    assert set(poles_m[:, 0]) == {145.8, 151}  # beside the street that crosses
    assert (abs(poles_m[:, 1] + 1.6) < 1).any()  # also right above the tunnel's lane
    assert network.street_at(np.array([140, -1.6])) == "ns"


def street_in(folder, lon, lat, *options):
    nodes = {"a": (lon, lat), "b": GEOD.fwd(lon, lat, 60, 600)[:2]}
    return built(folder, nodes, {"ab": ""}, *options)


@pytest.mark.parametrize(
    ("lon", "lat", "options", "words"),
    [
        (11, 60, ["--proj.utm"], None),
        (11, 51, ["--proj", "EPSG:25832"], None),
        (11, 60, ["--proj", "EPSG:3857"], "not true to scale: one of its units is 0.50 m"),
        (-89, 40, ["--proj", FEET], "is in feet: one of its units is 0.30 m"),
        (11, 60, ["--proj", "+proj=eqc +datum=WGS84"], "units is 0.50 to 1.00 m"),
        (116, 40, ["--simple-projection"], "not true to scale"),
        (17.9, 64, ["--proj", "EPSG:3006"], "mirror image"),
        (11, 60, ["--proj.utm", "--flip-y-axis"], "mirror image"),
        (25, 60, ["--proj", "+proj=laea +lat_0=52 +lon_0=10"], "+y axis at 13° from north"),
    ],
    ids=range(9),
)
def test_scale_and_axes(lon, lat, options, words, tmp_path):
    net, observer = street_in(tmp_path, lon, lat, *options), QuietObserver()
    config = tmp_path / "c.sumocfg"
    config.write_text(f'<configuration><net-file value="{net.name}"/></configuration>')
    network = Source(cosim.load_scenario(config), observer).network
    assert [words in warning for warning in observer.warnings] == [True] * bool(words)
    start_m, end_m = network.segments_m[0]
    assert network.projection.to_metres(np.array([(lon, lat)]))[0] == pytest.approx(start_m, abs=2)
    along_deg = np.degrees(np.arctan2(*(end_m - start_m)))
    assert network.projection.true_bearing_deg(*start_m, along_deg) == pytest.approx(60, abs=0.05)


def test_a_rotation_that_the_network_does_not_record_is_noticed(tmp_path):
    network = read_network(street_in(tmp_path, 11, 60, "--proj.utm", "--proj.rotate", "1"))
    assert "--proj.rotate" in network.distortion()


@pytest.mark.parametrize(("crs", "header"), [(3006, "bearing"), (25832, "true_bearing")])
def test_a_compass_bearing_in_a_list_faces_the_same_way_on_the_ground(crs, header, tmp_path):
    network = read_network(street_in(tmp_path, 11.9, 60, "--proj", f"EPSG:{crs}"))
    (tmp_path / "m.csv").write_text(f"lon,lat,height,{header}\n11.9,60,6,60\n")
    keys, buildings = PlanKeys(mounts=str(tmp_path / "m.csv")), buildings_in(polygon_file(tmp_path))
    (bearing_deg,) = load_mounts(keys, network, buildings, (2, 2), QuietObserver()).bearing_deg
    along_m = np.diff(network.segments_m[0], axis=0)[0]  # The street runs at 60° too.
    assert bearing_deg == pytest.approx(np.degrees(np.arctan2(*along_m)) % 360, abs=0.1)
