"""A configuration without an end is simulated once, to the same traffic as twice."""

import subprocess

import numpy as np
import pytest

from cosim.traffic.simulation import open_end
from cosim.traffic.snapshot import Watch, X, Z
from tests.support import run_sumo
from tests.traffic.simulation.small_road import (
    FILES,
    FLOWS,
    collected,
    recorded_by_sumo,
    rows_of,
    write_road,
)

FINE = FILES + '<step-length value="0.1"/>'
WALKER = '<person id="p" depart="0"><walk edges="eastbound" arrivalPos="20"/></person>'
HIDDEN = '<vType id="DEFAULT_VEHTYPE"><param key="has.fcd.device" value="false"/></vType>'


@pytest.fixture
def simulations(monkeypatch):
    started, popen = [], subprocess.Popen

    def counting(command, **options):
        started.extend(word for word in command if word == "--remote-port")
        return popen(command, **options)

    monkeypatch.setattr(subprocess, "Popen", counting)
    return started


def everything_in(traffic):
    frames = [*(frame for each in traffic.snapshots for frame in each), *traffic.elsewhere]
    rest = {k: v for k, v in vars(traffic).items() if k not in ("snapshots", "elsewhere")}
    return [(f.time_s, f.ids, f.types, f.state.tolist()) for f in frames], rest


@pytest.mark.parametrize(
    ("options", "routes", "keys", "watch"),
    [
        (FINE, FLOWS, {}, None),
        (FILES + '<begin value="7"/>', FLOWS, {"sampling.instances": 1}, Watch(0, 0, 9, 20)),
        (FINE, WALKER + FLOWS, {"sampling": {"instances": 7, "start_s": 3}}, Watch(50, 0, 9, 0.3)),
        (FILES, FLOWS, {"sampling.instances": 9}, Watch(0, 900, 9, 8)),
    ],
)
def test_once_gives_what_twice_gives(
    options, routes, keys, watch, tmp_path, simulations, monkeypatch
):
    monkeypatch.setattr("cosim.traffic.simulation.open_end._ROWS_PER_BATCH", 50)
    config = write_road(tmp_path, options, routes)
    once, _ = collected(config, keys, watch=watch)
    assert len(simulations) == 1
    monkeypatch.setattr(open_end, "writes_parquet", lambda: False)
    twice, _ = collected(config, keys, watch=watch)
    assert len(simulations) == 3 and everything_in(once) == everything_in(twice)


def test_a_slope_keeps_its_heights(tmp_path):
    config = write_road(tmp_path, FILES)
    (tmp_path / "n.xml").write_text(
        '<nodes><node id="a" x="0" y="0" z="0"/><node id="b" x="200" y="0" z="10"/></nodes>'
    )
    edges = '<edge id="eastbound" from="a" to="b"/><edge id="westbound" from="b" to="a"/>'
    (tmp_path / "e.xml").write_text(f"<edges>{edges}</edges>")
    run_sumo("-n", "n.xml", "-e", "e.xml", "-o", "road.net.xml", cwd=tmp_path, program="netconvert")
    state = np.concatenate([frame.state for frame, _ in collected(config)[0].snapshots])
    assert state[:, Z] == pytest.approx(state[:, X] / 20, abs=0.01) and state[:, Z].max() > 9


@pytest.mark.parametrize("cause", ["no room", "hidden from FCD", "some hidden", "thinned FCD"])
def test_where_the_steps_cannot_be_kept_it_simulates_again(cause, tmp_path, monkeypatch):
    expected = recorded_by_sumo(write_road(tmp_path / "plain", FILES))
    options = FILES + '<device.fcd.period value="5"/>' * (cause == "thinned FCD")
    routes = HIDDEN * ("hidden" in cause) + FLOWS
    if cause == "some hidden":
        shown = '><param key="has.fcd.device" value="true"/></flow>'
        routes = routes.replace('"free"/>', f'"free"{shown}')
    if cause == "no room":
        monkeypatch.setattr(open_end, "_MAX_DUMP_BYTES", -1)
    traffic, _ = collected(write_road(tmp_path, options, routes))
    assert traffic.last_s == expected[-1][0] // 5 * 5
    assert rows_of(traffic) == [row for row in expected if row[0] <= traffic.last_s]


def test_traffic_that_goes_on_is_sampled_for_a_stated_time(tmp_path, monkeypatch):
    monkeypatch.setattr(open_end, "_LONGEST_OPEN_RUN_S", 20)
    config = write_road(tmp_path, FILES)
    traffic, (warning,) = collected(config)
    assert "its traffic continues" in warning and traffic.snapshots[-1][1].ids
    assert rows_of(traffic) == [row for row in recorded_by_sumo(config) if row[0] <= 20]
