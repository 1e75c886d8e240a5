import shapely

import cosim
from cosim.city.buildings.building_map import load_buildings
from cosim.observer import QuietObserver
from cosim.traffic.source import Source
from sumo_scenarios.town import write_trips
from tests.support import QUICK_KEYS


def test_houses_stand_clear_of_the_streets_and_of_each_other():
    scenario, observer = cosim.load_scenario("town"), QuietObserver()
    source = Source(scenario, observer)
    houses = load_buildings(scenario.buildings, source.network, source.polygon_files, observer)
    assert not observer.warnings and not houses.assumed.any() and len(set(houses.height_m)) > 5
    assert not houses.index.query(shapely.linestrings(source.network.segments_m), "dwithin", 4).size
    assert shapely.union_all(houses.footprints).area > 0.999 * shapely.area(houses.footprints).sum()


def test_a_longer_demand_keeps_the_earlier_trips(tmp_path):
    for name, end_s, seed in (("short", 100, 1), ("long", 1000, 1), ("other", 100, 2)):
        write_trips(2, end_s, seed, tmp_path / name)
    short, long, other = (
        (tmp_path / n).read_text().splitlines() for n in ("short", "long", "other")
    )
    assert long[: len(short) - 1] == short[:-1] != other[:-1]
    assert 1850 < len(long) < 2150


def test_its_site_serves_traffic_in_a_run():
    keys = {"sampling.instances": 10, "search.at": [62, 72], **QUICK_KEYS}
    result = cosim.run(cosim.load_scenario("town", keys))
    assert 0 < result["assigned"] <= result["vehicles"]
