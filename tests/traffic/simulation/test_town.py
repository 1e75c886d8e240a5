"""The built-in town as a source of traffic."""

import pytest

import cosim
from cosim.observer import QuietObserver
from cosim.traffic.source import Source
from tests.traffic.simulation.small_road import collected, rows_of

FEW = {"sampling": {"instances": 3, "start_s": 60}}


def test_its_traffic_follows_the_seed_on_either_backend():
    traffic, warnings = collected("town", FEW)
    assert rows_of(traffic) == rows_of(collected("town", FEW, backend="libsumo")[0])
    assert rows_of(traffic) != rows_of(collected("town", {**FEW, "seed": 2})[0])
    assert traffic.vehicle_sizes_m["car"] == (5, 1.8, 1.5) and not warnings


def test_its_files_are_there_but_no_stored_scenario_names_them():
    source = Source(cosim.load_scenario("town"), QuietObserver())
    assert len(source.network.segments_m) > 100 and source.lasting_net_file is None
    assert 'type="building"' in source.polygon_files[0].read_text()


@pytest.mark.parametrize("key", ["traffic.lane_width_m", "traffic.scale"])
def test_a_key_that_would_change_nothing_is_refused(key):
    with pytest.raises(cosim.InputError, match=key.removeprefix("traffic.")):
        cosim.load_scenario("town", {key: 3})
