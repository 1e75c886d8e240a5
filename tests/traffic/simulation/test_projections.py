"""Lon/lat means what it means to SUMO, under each projection that netconvert offers."""

from xml.etree import ElementTree

import numpy as np
import pytest

from cosim.city.projection import Projection
from tests.support import run_sumo

LONLAT = np.array([(13.4, 52.5), (13.403, 52.501)])


@pytest.mark.parametrize(
    ("options", "within_m"),
    [
        (["--proj.utm"], 0.01),
        (["--simple-projection"], 0.01),
        (["--proj", "+proj=merc +ellps=WGS84"], 0.01),
        (["--proj", "EPSG:25833"], 0.01),
        # SUMO shifts this datum by a grid that pyproj does not ship.
        (["--proj.dhdn"], 1),
        (["--proj", "EPSG:31468"], 1),  # whose first axis points north
    ],
)
def test_a_junction_is_where_netconvert_puts_it(options, within_m, tmp_path):
    nodes = "".join(f'<node id="{n}" x="{x}" y="{y}"/>' for n, (x, y) in enumerate(LONLAT))
    (tmp_path / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (tmp_path / "e.xml").write_text('<edges><edge id="e" from="0" to="1"/></edges>')
    run_sumo("-n", "n.xml", "-e", "e.xml", *options, cwd=tmp_path, program="netconvert")
    net = ElementTree.parse(tmp_path / "net.net.xml")
    location = net.find("location").attrib
    offset_m = tuple(map(float, location["netOffset"].split(",")))
    projection = Projection(location["projParameter"], offset_m)
    expected_m = np.array([(each.get("x"), each.get("y")) for each in net.iter("junction")], float)
    assert projection.to_metres(LONLAT) == pytest.approx(expected_m, abs=within_m)
    assert projection.to_lonlat(expected_m) == pytest.approx(LONLAT, abs=within_m * 2e-5)
