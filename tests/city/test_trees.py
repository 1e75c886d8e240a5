"""Trees from inventories and from OpenStreetMap."""

import numpy as np
import pytest

from cosim.city import trees as module
from cosim.city.trees import COPY_COLUMNS, load_trees
from cosim.config.tree_keys import TreesKeys
from cosim.errors import InputError
from cosim.observer import QuietObserver
from cosim.storage.writers import write_table
from tests.city.maps import as_crs, feature, geojson_file, street


def read(path, observer=None, **keys):
    keys = TreesKeys(files=list(map(str, path if isinstance(path, list) else [path])), **keys)
    return load_trees(keys, street(projected=True), observer or QuietObserver())


def table(folder, text):
    (folder / "trees.csv").write_text(text, encoding="utf-8")
    return folder / "trees.csv"


def sizes_of(trees):
    return np.c_[trees.height_m, trees.crown_m]


@pytest.mark.parametrize(
    ("headers", "cells", "keys", "expected_m"),
    [
        ("height;crown", "15;9", {}, (15, 9)),
        ("BAUMHOEHE;KRONE_DM;STAMMDURCHMESSER", "15,5;9,5;40", {}, (15.5, 9.5)),
        ("Tree Height (ft);Canopy Spread (ft)", "50;20", {}, (15.24, 6.096)),
        ("height;diameter_crown", "50;20", {"length_unit": "ft"}, (15.24, 6.096)),
        ("height;crown_radius", "15 m;4", {}, (15, 8)),
        ("height_range;crown", "10-15 m;>8", {}, (12.5, 8)),
        ("height;crown", "30 to 40 ft;5 – 10", {}, (10.668, 7.5)),
        ("height;crown", "0;", {}, (12, 7)),
        ("diameter;species", "35;oak", {"default_height_m": 9, "default_crown_m": 4}, (9, 4)),
        ("A;B", "15;9", {"columns": {"height": "A", "crown": "B"}}, (15, 9)),
    ],
)
def test_heights_and_crowns_under_their_usual_names(tmp_path, headers, cells, keys, expected_m):
    trees = read(table(tmp_path, f"x;y;{headers}\n20;5;{cells}\n40;8;{cells}\n"), **keys)
    assert trees.xy_m.tolist() == [[20, 5], [40, 8]]
    assert sizes_of(trees) == pytest.approx(np.array([expected_m] * 2))


def test_a_gis_file_and_a_table_are_read_together_without_the_trees_far_away(tmp_path):
    near, far = as_crs([(50, 10), (50, 9000)])
    points = geojson_file(tmp_path, feature("Point", near, height=8), feature("Point", far))
    trees = read([points, table(tmp_path, "x,y\n20,5\n40,8\n")])
    assert trees.xy_m == pytest.approx(np.array([[50, 10], [20, 5], [40, 8]]), abs=0.01)
    assert trees.counts() == {"count": 3, "assumed_height": 2, "assumed_crown": 3}


def test_single_trees_and_rows_of_openstreetmap(tmp_path):
    nodes = [
        f'<node id="{number}" lon="{lon}" lat="{lat}"'
        for number, (lon, lat) in enumerate(as_crs([(20, 10), (60, 10), (160, 10), (0, 20)]), 1)
    ]
    (path := tmp_path / "map.osm").write_text(
        f'<osm>{nodes[0]}><tag k="natural" v="tree"/><tag k="height" v="20 m"/>'
        f'<tag k="diameter_crown" v="10"/></node>{nodes[1]}/>{nodes[2]}/>'
        f'{nodes[3]}><tag k="highway" v="street_lamp"/></node>'
        '<way id="9"><nd ref="2"/><nd ref="3"/><tag k="natural" v="tree_row"/></way></osm>'
    )
    trees = read(path)
    assert sizes_of(trees)[:2].tolist() == [[20, 10], [12, 7]]
    assert trees.crowns.depth_m((-50, 10, 15), (250, 10, 15)) == pytest.approx([10], abs=0.05)
    assert trees.crowns.depth_m((40, 10, 5), (250, 10, 5)) == pytest.approx([107], abs=0.05)
    across_m = [trees.crowns.depth_m((x, 0, 5), (x, 30, 5))[0] for x in range(60, 160)]
    assert 6 < min(across_m) < max(across_m) <= 7


def test_a_folders_copy_is_read_back_exactly(tmp_path):
    trees = read(table(tmp_path, "x,y,height ft,crown\n0.1234567891,1,33,\n12.125,5.125,,3.125\n"))
    write_table(tmp_path / "copy.csv", COPY_COLUMNS, trees.copy_rows())
    assert np.array_equal(read(tmp_path / "copy.csv").as_read, trees.as_read, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,height\n20,5,55\n40,8,45\n", "if it is in feet, set trees.length_unit to ft"),
        ("x,y,crown_extent\n20,5,5\n40,8,4\n", "no crowns are read"),
        ("x,y,height\n20,5,2\n40,8,3\n", "no tree is higher than trees.crown_base_m"),
        ("x,y,height\n20,5,881818\n" + "40,8,9\n" * 99, "line 2: height must be a length"),
    ],
)
def test_doubtful_sizes_are_warned_of(tmp_path, text, words):
    read(table(tmp_path, text), observer := QuietObserver())
    assert [words in warning for warning in observer.warnings] == [True]


def test_bad_lists_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="line 3: crown must be a length from 0 to 60 m"):
        read(table(tmp_path, "x,y,crown\n20,5,5\n40,8,700\n"))
    with pytest.raises(InputError, match="the trees do not overlap the streets"):
        read(table(tmp_path, "x,y\n9000,500\n9100,800\n"))
    monkeypatch.setattr(module, "MAX_TREES", 2)
    with pytest.raises(InputError, match="more than the limit of 2 trees"):
        read(table(tmp_path, "x,y\n20,5\n40,8\n60,8\n"))
