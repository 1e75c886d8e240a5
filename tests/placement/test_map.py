"""Runs on a map with buildings."""

import json
import re
import shutil
from itertools import combinations

import numpy as np
import pytest
import shapely

import cosim
from cosim.instances.layout import lay_out
from cosim.instances.site import Site
from cosim.observer import QuietObserver
from cosim.traffic.source import Source
from tests.support import DATA, QUICK_KEYS, REFERENCE, REFERENCE_SAMPLING, table

TOWN = DATA / "town"
# It stands between the site at (0, −12) and the two eastern servers, at y = 12.
HOUSE = '<poly id="hall" type="building" height="{}" shape="10,9 80,9 80,10 10,10"/>'


def write_house(folder, height_m):
    path = folder / "houses.poly.xml"
    path.write_text(f"<additional>{HOUSE.format(height_m)}</additional>")
    return path


def replay(houses, settings=(), **options):
    keys = {**REFERENCE_SAMPLING, **QUICK_KEYS, "buildings.files": [str(houses)], **dict(settings)}
    return cosim.replay(REFERENCE / "urban.fcd.xml.gz", cosim.load_scenario(None, keys), **options)


def in_town(settings):
    keys = {
        "trace.file": TOWN / "town.fcd.xml.gz",
        "traffic.net": TOWN / "town.net.xml",
        "buildings.files": [str(TOWN / "town.poly.xml")],
    }
    return cosim.load_scenario(None, {**keys, **QUICK_KEYS, **settings})


def town_footprints():
    shapes = re.findall(r'<poly [^>]*type="building(?:\.(?!no|roof)\w+)?"[^>]*shape="([^"]+)"',
                        (TOWN / "town.poly.xml").read_text())  # fmt: skip
    corners = [[tuple(map(float, xy.split(","))) for xy in shape.split()] for shape in shapes]
    return [shapely.Polygon(each) for each in corners if len(each) > 3]


MAP = {"radio.environment": "map", "search.at": [30, 60]}


@pytest.mark.parametrize(("roof_m", "hidden"), [(7.9, []), (8.1, [2, 3])])
def test_a_building_hides_the_servers_whose_legs_pass_below_its_roof(roof_m, hidden, tmp_path):
    """From 30 m down to 6 m over 24 m, a leg is 8 m high at the far wall, 22 m along."""
    result = replay(write_house(tmp_path, roof_m), MAP)
    assert result["buildings"]["hidden_servers"] == hidden
    assert result["expected_completions"] == result["throughput"] > 0


def test_legs_pass_under_a_bridge_and_the_exact_search_finds_the_way(tmp_path):
    """The deck covers the road from 20 m up, so only a panel below it sees anything."""
    deck = (
        '<poly id="deck" type="building" height="200" shape="-200,-11 200,-11 200,30 -200,30">'
        '<param key="min_height" value="20"/></poly>'
    )
    (path := tmp_path / "deck.poly.xml").write_text(f"<additional>{deck}</additional>")
    keys = {"radio.environment": "map", "radio.nlos_gain_db": -300, "search.method": "exact"}
    keys["sampling.instances"] = 8
    result = replay(path, keys)
    low = replay(write_house(tmp_path, 1), {**keys, "ris.height_m": [0, 20]})
    assert result["upper_bound"] == result["throughput"] >= low["upper_bound"] > 0
    assert result["placement"]["height_m"] < 23


def test_a_folder_replays_explains_and_plays_without_its_inputs(tmp_path, cli):
    houses = write_house(tmp_path, 60)
    then = replay(houses, {**MAP, "radio.nlos_gain_db": -100}, out=tmp_path / "first", report=False)
    folder = shutil.move(tmp_path / "first", tmp_path / "moved")
    houses.unlink()
    now = cosim.replay(folder / "trace.fcd.xml.gz", folder / "scenario.yaml")
    assert (now["assigned"], now["buildings"]) == (then["assigned"], then["buildings"])
    assert {row["server"] for row in table(folder / "assignments.csv")} == {"", "0", "1"}
    assert cosim.explain(folder, server=1)["blocked_by"] == {}
    assert "building 'hall' blocks the server leg" in cosim.explain(folder, server=2)["verdict"]
    live = cli("live", "--from", folder, "--duration", 20, "--no-report", "--out", "live", "--json")
    assert json.loads(live.out)["completed"] > 0
    assert {row["server"] for row in table(tmp_path / "live/tasks.csv")} <= {"", "0", "1"}


def test_without_the_option_buildings_are_mentioned_and_change_nothing(tmp_path):
    at = {"search.at": [62, 72]}
    result = replay(write_house(tmp_path, 60), at)
    assert result["assigned"] == 328  # the reference's count
    assert ["radio.environment=map" in warning for warning in result["warnings"]] == [True]
    (broken := tmp_path / "broken.xml").write_text("<additional")
    assert "the buildings are left out" in replay(broken, at)["warnings"][0]
    with pytest.raises(cosim.InputError, match=r"broken\.xml"):
        replay(broken, MAP)


@pytest.mark.parametrize(("bearing_deg", "warnings"), [(0, 1), (180, 0)])
def test_a_tunnel_is_warned_of_if_the_site_covers_it(bearing_deg, warnings, tmp_path):
    lane = '<lane id="e_0" index="0" speed="14" length="1000" shape="-500,0 500,0"/>'
    edge = f'<edge id="e" from="a" to="b">{lane}<param key="tunnel" value="yes"/></edge>'
    (net := tmp_path / "tunnel.net.xml").write_text(f"<net>{edge}</net>")
    keys = {"trace.file": REFERENCE / "urban.fcd.xml.gz", "traffic.net": net}
    scenario = cosim.load_scenario(None, {**keys, "site.bearing_deg": bearing_deg})
    layout = lay_out(Source(scenario, QuietObserver()), scenario)
    assert ["covers a tunnel" in text for text in layout.warnings] == [True] * warnings


def test_servers_in_a_lane_get_positions_that_end_the_warning():
    keys = {"sampling.instances": 2, "servers.distance_m": 14, "search.at": [60, 70], **QUICK_KEYS}
    (warning,) = cosim.run(cosim.load_scenario("urban", keys))["warnings"]
    assert "numbers 0, 1, 2, 3 stand in a lane" in warning
    positions = json.loads(re.search(r"servers\.positions=(\S+)'", warning)[1])
    assert positions == [[x_m, 9, 6] for x_m in (-75, -25, 25, 75)]  # 1 m past the road's edge
    del keys["servers.distance_m"]  # It has no effect on given positions.
    pasted = cosim.load_scenario("urban", {**keys, "servers.positions": positions})
    assert cosim.run(pasted)["warnings"] == []


def test_in_a_town_proposed_sites_and_servers_stand_outside_the_buildings():
    built_up, sites = shapely.union_all(shapely.make_valid(town_footprints())), []
    for proposal in cosim.inspect(in_town({}))["sites"]:
        sites.append(Site(*map(float, proposal["option"].partition("=")[2].split(",")), 100, 100))
    assert len(sites) > 1
    assert not shapely.contains_xy(built_up, [(site.x_m, site.y_m) for site in sites]).any()
    areas = [shapely.Polygon(site.to_network(site.outline_uv_m())) for site in sites]
    assert max(a.intersection(b).area for a, b in combinations(areas, 2)) < 1e-3

    site = {f"site.{name}": getattr(sites[0], name) for name in ("x_m", "y_m", "bearing_deg")}
    keys = {**site, "search.at": [60, 70], "servers.count": 9, "servers.distance_m": 30}
    warnings = " ".join(cosim.run(in_town(keys))["warnings"])
    assert "in a building" in warnings
    positions = np.array(json.loads(re.search(r"servers\.positions=(\S+)'", warnings)[1]))
    assert not shapely.contains_xy(built_up, positions[:, :2]).any()
