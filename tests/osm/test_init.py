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
from tests.osm.drawing import Map, lonlat, pbf_of, square, xml
from tests.support import snapshot_of, table

STREETS_M = range(0, 601, 150)


def village():
    drawn = Map()
    for at_m in STREETS_M:
        drawn.way([(x, at_m) for x in STREETS_M], "highway=residential", f"name=Straße {at_m}")
        drawn.way([(at_m, y) for y in STREETS_M], "highway=secondary", "name=A & B")
    ring = square(20, 20, 100)
    members = [("outer", drawn.way(half)) for half in (ring[:3], ring[:1:-1])]
    members.append(("inner", drawn.way(square(50, 50, 40))))
    drawn.relation(members, "type=multipolygon", "building=yes", "name=Hof", "building:levels=4")
    drawn.way(square(170, 20, 110)[::-1], "building=church", "height=31 m", "min_height=3")
    drawn.way(square(170, 170, 110), "building=yes")
    drawn.way(square(20, 170, 50), "building=roof")
    drawn.way(square(20, 320, 50), "building=train_station", "location=underground")
    drawn.node((140, 140), "highway=street_lamp", "height=8", "ref=L 1")
    drawn.node((310, 160), "highway=street_lamp")
    drawn.node((140, 300), "natural=tree", "height=14")
    drawn.node((200, 200), "highway=street_lamp")
    return drawn


@pytest.fixture(scope="module")
def scenario_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("osm")
    (folder / "St. Pauli.osm.gz").write_bytes(gzip.compress(xml(village().elements).encode()))
    return cosim.init(folder / "my, city" / "a,b.yaml", osm=folder / "St. Pauli.osm.gz")


def test_courtyards_heights_and_levels_are_kept(scenario_file):
    network = read_network(scenario_file.with_name("a-b.net.xml"))
    keys = cosim.load_scenario(scenario_file).buildings
    buildings = load_buildings(keys, network, [], QuietObserver())
    assert shapely.area(buildings.footprints) == pytest.approx([8400, 12100, 12100], rel=0.01)
    assert buildings.height_m.tolist() == pytest.approx([13.2, 31, 12])
    assert buildings.base_m.tolist() == [0, 3, 0]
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


def test_the_trees_are_written_and_are_off_by_default(scenario_file):
    assert [float(row["height"]) for row in table(scenario_file.with_name("a-b.trees.csv"))] == [14]
    assert "set trees.files to a-b.trees.csv" in scenario_file.read_text()
    assert not cosim.load_scenario(scenario_file).trees.files


def test_the_same_seed_gives_the_same_demand_and_only_our_files_are_replaced(cli, scenario_file):
    command = "init", "--osm", scenario_file.parents[1] / "St. Pauli.osm.gz", scenario_file
    before = snapshot_of(scenario_file.parent)
    assert "pass --overwrite" in cli(*command).refusal
    routes = scenario_file.with_name("a-b.rou.xml")
    routes.write_text("<routes/>")
    assert "is not cosim's" in cli(*command, "--overwrite").refusal
    assert snapshot_of(scenario_file.parent) == before | {routes: b"<routes/>"}
    routes.unlink()
    assert "cosim plan --scenario" in cli(*command, "--overwrite").out
    assert routes.read_bytes() == before[routes]


def test_rings_wind_as_rfc_7946_says_and_the_place_keeps_its_name(scenario_file):
    features = json.loads(scenario_file.with_name("a-b.buildings.geojson").read_text())["features"]
    rings = [feature["geometry"]["coordinates"] for feature in features]
    winding = [[shapely.LinearRing(ring).is_ccw for ring in own] for own in rings]
    assert winding == [[True, False], [True], [True]]
    assert cosim.load_scenario(scenario_file).origin.name == "St. Pauli"


def _one_way(kind, length_m):
    drawn = Map()
    drawn.way([(0, 0), (length_m, 0)], f"highway={kind}")
    return xml(drawn.elements).encode()


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (_one_way("footway", 100), "are no roads that cars may use; export an area with streets"),
        (_one_way("primary", 40_000), "span 40 km × 0 km, and the limit is 30 km"),
        (b"\0\0\0\x0e\n\tOSMHeader\x18", "PBF data is damaged"),
        (b"BZh91AY&SY", "bzip2 data is damaged"),
        (json.dumps({"elements": []}).encode(), "are no roads"),
        (b"<!DOCTYPE html><html><body>rate_limited", "a web page"),
        (b"<net/>", "not OpenStreetMap XML"),
        (b'<osm>\n<node id="1" lon="9" lat="500"/></osm>', "line 2: this <node>"),
        (gzip.compress(b" " * (2 << 20)), "limit of 1 MB; cut out"),
    ],
    ids=range(9),
)
def test_an_unusable_extract_gets_advice(cli, tmp_path, monkeypatch, content, advice):
    monkeypatch.setattr(openstreetmap, "MAX_OSM_BYTES", 1 << 20)
    (tmp_path / "map.osm").write_bytes(content)
    assert advice in cli("init", "--osm", "map.osm", "city/scenario.yaml").refusal
    assert [path.name for path in tmp_path.iterdir()] == ["map.osm"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--osm map.osm --bbox 9,50,9.1", "--bbox takes the numbers WEST,SOUTH,EAST,NORTH"),
        ("--osm map.osm --bbox 9,9.1,8,50.1", "with west below east"),
        ("--osm map.osm --bbox 9,50,10,51", "--bbox spans 71 km × 111 km, and the limit is 30"),
        ("--osm map.osm --bbox 50,9,50.1,9.1", "one of its nodes is at lon 9.00"),
        ("--bbox -74,40,-73.9,40.1", "--bbox is for a map, and needs --osm"),
        ("--left-hand", "--left-hand is for a map"),
    ],
)
def test_a_wrong_box_is_refused(cli, tmp_path, words, cause):
    (tmp_path / "map.osm").write_bytes(_one_way("primary", 100))
    assert cause in cli("init", *words.split()).refusal


def test_a_single_street_cut_from_a_long_one_will_do_and_the_next_step_runs(cli, tmp_path):
    drawn = Map()
    drawn.way([(x_m, 0) for x_m in range(-20_000, 20_001, 250)], "highway=tertiary")
    drawn.way(square(700, 20, 30), "building=yes")
    bbox = ",".join(map(str, (*lonlat(10, -100), *lonlat(490, 100))))
    outcome = cli("init", "--osm", pbf_of(drawn.save(tmp_path)), "--bbox", bbox, "--left-hand")
    assert outcome.status == 0 and "has no buildings" in outcome.err
    assert "# Warning: " in (tmp_path / "scenario.yaml").read_text(encoding="utf-8")
    network = read_network(tmp_path / "scenario.net.xml")
    lanes_m = network.segments_m[~network.in_junction]
    assert network.length_m[~network.in_junction].sum() == pytest.approx(2 * 480, rel=0.01)
    eastward = lanes_m[:, 1, 0] > lanes_m[:, 0, 0]
    assert lanes_m[eastward, :, 1].mean() > lanes_m[~eastward, :, 1].mean() + 3  # keeps left

    next_step = outcome.out.partition("then: cosim ")[2].split()
    assert next_step[:3] + next_step[-2:] == [
        "plan",
        "--scenario",
        "scenario.yaml",
        "--target",
        "80%",
    ]
    few = "--set", "sampling.instances=10", "--set", "traffic.scale=5"
    result = json.loads(cli(*next_step, *few, "--json", "--no-report").out)
    assert result["share"] >= 0.8 and result["origin"]["name"] == "map"


def test_a_scenario_with_a_budget_gets_no_target(cli, tmp_path):
    (tmp_path / "own.yaml").write_text("traffic: {built_in: town}\nplan: {budget: 3}")
    printed = cli("init", "--scenario", "own.yaml").out
    assert "plan --scenario scenario.yaml" in printed and "--target" not in printed


def test_a_plan_hears_that_its_map_was_incomplete(tmp_path):
    remark = "<remark>runtime error: Query timed out</remark>"
    (tmp_path / "map.osm").write_text(xml(village().elements, remark), encoding="utf-8")
    file = cosim.init(tmp_path / "s.yaml", osm=tmp_path / "map.osm", observer=QuietObserver())
    network, observer = read_network(tmp_path / "s.net.xml"), QuietObserver()
    load_buildings(cosim.load_scenario(file).buildings, network, [], observer)
    assert "incomplete map: 'Overpass did not finish" in observer.warnings[0]


@pytest.mark.parametrize("tags", [("bridge=viaduct", "layer=2"), ("layer=1",)])
def test_a_road_above_a_building_is_named_by_init_and_by_each_plan(tmp_path, tags):
    drawn, observer = village(), QuietObserver()
    road = drawn.way([(150, 150), (225, 225), (300, 300)], "highway=primary", *tags)
    osm = drawn.save(tmp_path)
    keys = cosim.load_scenario(
        cosim.init(tmp_path / "s.yaml", osm=osm, observer=observer)
    ).buildings
    words = f"pass over a building: 1 (the first is way/{road})"
    assert words in str(observer.warnings) and "212 m of road are on bridges" in str(
        observer.warnings
    )
    for files in (keys.files, [str(osm)]):
        own, observer = keys.model_copy(update={"files": files}), QuietObserver()
        load_buildings(own, read_network(tmp_path / "s.net.xml"), [], observer)
        assert words in str(observer.warnings)
