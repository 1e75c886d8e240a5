"""What netconvert is given, and what comes back."""

import numpy as np
import pytest

from cosim.city.readers.extract import read_extract
from cosim.observer import QuietObserver
from cosim.osm.streets import build_network
from tests.osm.drawing import Map, lonlat, overpass_json, square, without


def built(path, **options):
    observer = QuietObserver()
    extract, options = read_extract(path, observer), {"left_hand": False} | options
    return build_network(extract, path.parent, "a.net.xml", observer, **options), observer.warnings


def test_tunnels_are_marked_for_their_own_length(tmp_path):
    stretches = [  # each with a length of its own, and whether it is underground
        (160, True, "tunnel=yes", "layer=-1"),
        (110, True, "tunnel=avalanche_protector"),
        (90, True, "covered=yes"),
        (70, True, "location=underground"),
        (44, True, "covered=yes", "layer=-1"),
        (30, False, "covered=yes"),
        (57, False, "tunnel=building_passage"),
        (63, False, "tunnel=no", "layer=-1"),
    ]
    drawn = Map()
    for number, (length_m, _, *tags) in enumerate(stretches):
        ends = [(x_m, 100 * number) for x_m in (-100, 0, length_m, length_m + 100)]
        for step, own in enumerate(([], tags, [])):
            drawn.way(ends[step : step + 2], "highway=tertiary", "name=High Street", *own)
    drawn.way([(80, -50), (80, 0)], "highway=tertiary", "tunnel=yes")  # ends beside the first
    network, warnings = built(drawn.save(tmp_path))
    expected_m = 2 * (50 + sum(length_m for length_m, is_tunnel, *_ in stretches if is_tunnel))
    in_tunnels_m = network.length_m[network.underground & ~network.in_junction].sum()
    assert in_tunnels_m == pytest.approx(expected_m, abs=5)
    assert "m of lane are in tunnels" in warnings[0]


def test_what_is_left_out_or_cut_is_told_and_no_road_takes_a_short_cut(tmp_path):
    drawn = Map()
    drawn.way([(0, 0), (200, 0), (400, 100), (200, 300), (0, 300)], "highway=tertiary")
    for y_m, kind in enumerate(("service", "service", "track", "footway"), start=10):
        drawn.way([(0, y_m), (50, y_m)], f"highway={kind}")
    del drawn.nodes[drawn.id_of[400, 100]]
    network, warnings = built(drawn.save(tmp_path))
    assert network.length_m[~network.in_junction].sum() == pytest.approx(4 * 200, rel=0.01)
    assert warnings[0].endswith("left out: service (2), track (1)")
    assert "1 roads lack 1 nodes" in warnings[1]


def test_roads_with_positions_for_nodes_still_meet(tmp_path):
    drawn = Map()
    drawn.way([(-100, 0), (0, 0), (100, 0)], "highway=tertiary", "name=\x01" + "ä" * 2000)
    drawn.way([(0, -100), (0, 0), (0, 100)], "highway=tertiary")
    (tmp_path / "map.json").write_text(overpass_json(without("nodes", drawn.with_geometry())))
    (tmp_path / "plain.json").write_text(overpass_json(drawn.elements))
    plain, bare = (built(tmp_path / name)[0] for name in ("plain.json", "map.json"))
    assert np.sort(bare.length_m) == pytest.approx(np.sort(plain.length_m))


@pytest.mark.parametrize(("clockwise", "left_hand"), [(1, 0), (0, 1), (1, 1), (0, 0)])
def test_roundabouts_tell_the_side_of_the_road(tmp_path, clockwise, left_hand):
    drawn = Map()
    drawn.way(
        square(0, 0, 40)[:: -1 if clockwise else 1], "highway=tertiary", "junction=roundabout"
    )
    drawn.way([(0, 0), (-100, -100)], "highway=tertiary")
    warnings = built(drawn.save(tmp_path), left_hand=bool(left_hand))[1]
    advice = {(1, 0): ["pass --left-hand"], (0, 1): ["leave out --left-hand"]}
    assert [text.rpartition("; ")[2] for text in warnings] == advice.get((clockwise, left_hand), [])


def test_roads_end_at_the_border_of_a_district(tmp_path):
    drawn, observer = Map(), QuietObserver()
    drawn.way([(700, 100), (-300, 100)], "highway=tertiary", "oneway=yes")  # has no node in it
    drawn.way([(50, 200), (50, 400), (250, 400), (250, 250)], "highway=tertiary")  # comes back
    drawn.way([(380, 400), (500, 280)], "highway=tertiary")  # passes a corner
    extract = read_extract(drawn.save(tmp_path), observer, (*lonlat(0, 0), *lonlat(400, 300)))
    network = build_network(extract, tmp_path, "a.net.xml", observer, left_hand=False)
    streets_m = network.segments_m[~network.in_junction]
    lengths_m = np.hypot(*(steps_m := streets_m[:, 1] - streets_m[:, 0]).T)
    assert sorted(lengths_m) == pytest.approx([50, 50, 100, 100, 400], abs=0.5)
    assert steps_m[lengths_m.argmax(), 0] < 0 and not observer.warnings
