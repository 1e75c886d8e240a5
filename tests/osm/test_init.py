import gzip
import json
from collections import Counter

import pytest
import shapely

import cosim
from cosim.city.buildings.building_map import load_buildings
from cosim.city.network import read_network
from cosim.city.readers import openstreetmap
from cosim.files import xml_elements
from cosim.observer import QuietObserver
from tests.support import snapshot_of, table

STREETS_M = range(0, 601, 150)


class Map:
    """OpenStreetMap XML, drawn in metres east and north of a point at 50° north."""

    def __init__(self):
        self.id_of, self.nodes, self.others = {}, [], []

    def node(self, x_m, y_m, **tags):
        if (x_m, y_m) not in self.id_of:
            self.id_of[x_m, y_m] = number = len(self.id_of) + 1
            place = f'lon="{9 + x_m / 71_700:.8f}" lat="{50 + y_m / 111_230:.8f}"'
            self.nodes.append(f'<node id="{number}" {place}>{_tags(tags)}</node>')
        return self.id_of[x_m, y_m]

    def way(self, points_m, attributes="", **tags):
        return self._add(
            "way", [f'<nd ref="{self.node(*p)}"/>' for p in points_m], tags, attributes
        )

    def relation(self, members, **tags):
        lines = [f'<member type="way" ref="{way}" role="{role}"/>' for way, role in members]
        self._add("relation", lines, {"type": "multipolygon", **tags})

    def _add(self, kind, children, tags, attributes=""):
        number, content = len(self.others) + 1, "".join(children) + _tags(tags)
        self.others.append(f'<{kind} id="{number}" {attributes}>{content}</{kind}>')
        return number

    def text(self):
        """With the nodes last, as Overpass writes them."""
        return "\n".join(['<osm version="0.6">', *self.others, *self.nodes, "</osm>"])


def _tags(tags):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())


def square(x_m, y_m, side_m):
    return [
        (x_m + side_m * dx, y_m + side_m * dy)
        for dx, dy in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))
    ]


def village():
    drawn = Map()
    for at_m in STREETS_M:
        drawn.way([(x, at_m) for x in STREETS_M], highway="residential", name=f"Straße {at_m}")
        drawn.way([(at_m, y) for y in STREETS_M], highway="secondary", name="A &amp; B")
    ring = square(20, 20, 100)
    halves = drawn.way(ring[:3]), drawn.way(ring[:1:-1])
    members = [*((half, "outer") for half in halves), (drawn.way(square(50, 50, 40)), "inner")]
    drawn.relation(members, building="yes", name="Hof", **{"building:levels": "4"})
    drawn.way(square(170, 20, 110), building="church", height="31 m")
    drawn.way(square(170, 170, 110), building="yes")
    drawn.way(square(20, 170, 50), building="roof")
    drawn.way(square(20, 320, 50), building="train_station", location="underground")
    drawn.way(square(320, 20, 50), 'action="delete"', building="yes")
    drawn.node(140, 140, highway="street_lamp", height="8", ref="L 1")
    drawn.node(310, 160, highway="street_lamp")
    drawn.node(200, 200, highway="street_lamp")
    return drawn.text()


@pytest.fixture(scope="module")
def scenario_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("osm")
    (folder / "map.osm.gz").write_bytes(gzip.compress(village().encode("utf-16")))
    return cosim.init(folder / "my, city" / "a,b.yaml", osm=folder / "map.osm.gz")


def test_courtyards_heights_and_levels_are_kept(scenario_file):
    network = read_network(scenario_file.with_name("a-b.net.xml"))
    keys = cosim.load_scenario(scenario_file).buildings
    buildings = load_buildings(keys, network, [], QuietObserver())
    assert shapely.area(buildings.footprints) == pytest.approx([8400, 12100, 12100], rel=0.01)
    assert buildings.height_m.tolist() == pytest.approx([13.2, 31, 12])
    assert buildings.label(0).endswith("(Hof)") and not buildings.repaired.any()
    assert {"Straße 150", "A & B"} <= set(network.names)


def test_the_demand_has_vans_lorries_and_buses(scenario_file):
    elements = xml_elements(scenario_file.with_name("a-b.rou.xml"))
    trips = [trip for name, trip, _ in elements if name == "trip"]
    types = Counter(trip["type"] for trip in trips)
    assert types["car"] > 5 * types["van"] > 5 * types["lorry"] >= 5 * types["bus"] > 0
    assert len(trips) == pytest.approx(50 * 12, rel=0.15)  # 12 km of lanes, for an hour
    assert [float(trip["depart"]) for trip in trips] == sorted(float(t["depart"]) for t in trips)


def test_one_key_turns_the_lamps_on_and_one_the_traffic_up(scenario_file):
    lamps = scenario_file.with_name("a-b.lamps.csv")
    assert [row["height"] for row in table(lamps)] == ["8.0", "6.0"]
    assert f"set plan.mounts to {lamps.name}" in scenario_file.read_text()
    keys = {"plan.mounts": lamps, "plan.servers": 2, "plan.panels": 0, "sampling.instances": 10}
    result = cosim.plan(cosim.load_scenario(scenario_file, keys))
    first = next(server for server in result["servers"] if server["name"] == "L 1")
    assert (first["lon_deg"], first["lat_deg"]) == pytest.approx((9.0019526, 50.0012587), abs=2e-7)
    assert result["origin"]["made_up_traffic"] and "OpenStreetMap" in result["origin"]["map_credit"]
    busier = cosim.plan(cosim.load_scenario(scenario_file, keys | {"traffic.scale": 2}))
    assert busier["vehicles"] == pytest.approx(2 * result["vehicles"], rel=0.25)


def test_the_same_seed_gives_the_same_demand_and_only_our_files_are_replaced(cli, scenario_file):
    command = "init", "--osm", scenario_file.parents[1] / "map.osm.gz", scenario_file
    before = snapshot_of(scenario_file.parent)
    assert "pass --overwrite" in cli(*command).refusal
    routes = scenario_file.with_name("a-b.rou.xml")
    routes.write_text("<routes/>")
    assert "is not cosim's" in cli(*command, "--overwrite").refusal
    assert snapshot_of(scenario_file.parent) == before | {routes: b"<routes/>"}
    routes.unlink()
    assert "cosim plan --scenario" in cli(*command, "--overwrite").out
    assert routes.read_bytes() == before[routes]


def _footpath():
    drawn = Map()
    drawn.way([(0, 0), (100, 0)], highway="footway")
    return drawn.text().encode()


def _county():
    drawn = Map()
    drawn.way([(0, 0), (40_000, 0)], highway="primary")
    return drawn.text().encode()


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (_footpath(), "has no roads that cars may use; export an area with streets"),
        (_county(), "span 40 km × 0 km, and the limit is 30 km"),
        (b"\0\0\0\x0e\n\tOSMHeader\x18", "PBF data is damaged"),
        (b"BZh91AY&SY", "bzip2 data is damaged"),
        (json.dumps({"elements": []}).encode(), "has no roads"),
        (b"<net/>", "not OpenStreetMap XML"),
        (b'<osm>\n<node id="1" lon="9" lat="500"/></osm>', "line 2: this <node>"),
        (gzip.compress(b" " * (2 << 20)), "limit of 1 MB, unpacked; cut out"),
    ],
    ids=range(8),
)
def test_an_unusable_extract_gets_advice(cli, tmp_path, monkeypatch, content, advice):
    monkeypatch.setattr(openstreetmap, "MAX_OSM_BYTES", 1 << 20)
    (tmp_path / "map.osm").write_bytes(content)
    assert advice in cli("init", "--osm", "map.osm", "city/scenario.yaml").refusal
    assert [path.name for path in tmp_path.iterdir()] == ["map.osm"]


def test_a_single_street_with_no_buildings_will_do(cli, tmp_path):
    drawn = Map()
    drawn.way([(0, 0), (500, 0)], highway="primary")
    (tmp_path / "map.osm").write_text(drawn.text())
    outcome = cli("init", "--osm", "map.osm")
    assert outcome.status == 0 and "has no buildings" in outcome.err
    result = cosim.plan(cosim.load_scenario("scenario.yaml", {"plan.servers": 1}), out="plan")
    page = (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")
    assert "computing for map," in page and "<li>scenario.buildings.geojson: holds no" in page
    assert result["assigned"] == result["vehicles"] > 0
