"""Whatever SUMO runs gives SUMO's own traffic."""

import gzip
import os
import re
import tempfile

import pytest

import cosim
from cosim.traffic.input_files import input_files, input_variables
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import Watch
from tests.support import run_sumo, start
from tests.traffic.simulation.small_road import (
    END,
    FILES,
    FLOWS,
    collected,
    recorded_by_sumo,
    rows_of,
    write_road,
)

BACKENDS = ["traci", "libsumo"]
FORMS = {
    "variables": '<n v="${MAPS}/road.net.xml"/><r v="road.rou.xml"/><seed v="${SEED}"/>' + END,
    "home": FILES.replace('="', '="~/maps/') + END,
    "text": "<net>road.net.xml</net><routes>road.rou.xml</routes><e>40</e><srand>7</srand>",
    "escaped": FILES.replace("road.rou", "road%2Erou") + END,
    "negative seed": FILES + END + '<seed value="-1"/>',
    "mesoscopic": FILES + END + '<mesosim value="true"/>',
    "devices by chance": FILES + END + '<device.driverstate.probability value="0.5"/>'
    '<device.emissions.probability value="0.5"/><emission-output value="e.xml"/>',
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_configuration(form, tmp_path, monkeypatch):
    config = write_road(tmp_path / "maps", FORMS[form])
    for name, value in {"MAPS": config.parent, "HOME": tmp_path, "SEED": 7}.items():
        monkeypatch.setenv(name, str(value))
    traffic, warnings = collected(config)
    assert rows_of(traffic) == recorded_by_sumo(config)
    assert ["is mesoscopic" in text for text in warnings] == [True] * (form == "mesoscopic")


def test_a_negative_seed_is_stored_as_one_that_gives_the_same_traffic(tmp_path):
    config = write_road(tmp_path, FORMS["negative seed"])
    seed = seed_of(cosim.load_scenario(config))
    assert rows_of(collected(config, {"seed": seed})[0]) == recorded_by_sumo(config)
    assert rows_of(collected(config, {"seed": 5})[0]) == recorded_by_sumo(config, "--seed", 5)


def test_scale_multiplies_the_configurations_own(tmp_path):
    config = write_road(tmp_path, FILES + END + '<scale value="0.5"/>')
    traffic, _ = collected(config, {"traffic.scale": 3})
    assert rows_of(traffic) == recorded_by_sumo(config, "--scale", 1.5)


@pytest.mark.parametrize("backend", BACKENDS)
def test_odd_names_of_folders(backend, tmp_path, monkeypatch):
    expected = recorded_by_sumo(write_road(tmp_path / "plain"))
    odd = "Main St, my%20map: ${x} & Straße"
    (tmp_path / f"temp {odd}").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / f"temp {odd}"))
    config = write_road(tmp_path / odd)
    config = config.rename(config.with_name(f"{odd}.sumocfg"))
    assert rows_of(collected(config, backend=backend)[0]) == expected
    assert rows_of(collected("urban", {"sampling.instances": 2}, backend=backend)[0])


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_car_park_far_from_its_lane(backend, tmp_path):
    spaces = "".join(f'<space x="{4 * n}" y="400"/>' for n in range(3))
    area = (
        f'<parkingArea id="p" lane="eastbound_0" startPos="20" endPos="60">{spaces}</parkingArea>'
    )
    stop = '<stop parkingArea="p" duration="99"/>'
    flow = f'<flow id="f" from="eastbound" to="eastbound" end="9" period="3">{stop}</flow>'
    config = write_road(tmp_path, routes=flow + FLOWS, additional=area)
    traffic, _ = collected(config, backend=backend, watch=Watch(0, 400, 20, 0.1))
    assert rows_of(traffic) == [row for row in recorded_by_sumo(config) if row[4] == 400] != []


def test_a_loaded_state(tmp_path):
    flow = '<flow id="f" from="eastbound" to="eastbound" end="200" period="2" departLane="free"/>'
    config = write_road(tmp_path, routes=flow)
    saving = "--end", 101, "--save-state.times", 100, "--save-state.files", "state.xml.gz"
    run_sumo("-c", config, *saving, cwd=tmp_path)
    write_road(tmp_path, FILES + '<load-state v="state.xml.gz"/><b v="100"/><e v="140"/>', flow)
    traffic, _ = collected(config)
    assert rows_of(traffic) == recorded_by_sumo(config)
    assert traffic.arrival_rate_per_s == pytest.approx(0.5, abs=0.03)
    assert tmp_path / "state.xml.gz" in input_files(cosim.load_scenario(config))


def test_vehicle_sizes_are_sumos(tmp_path):
    types = '<vType id="bus" vClass="bus"/><vType id="low" height="1.1"/><vType id="unused"/>'
    flows = FLOWS.replace('id="e"', 'id="e" type="bus"').replace('id="w"', 'id="w" type="low"')
    traffic, _ = collected(write_road(tmp_path, routes=types + flows))
    assert traffic.vehicle_sizes_m == {"bus": (12, 2.5, 3.4), "low": (5, 1.8, 1.1)}


@pytest.mark.parametrize("backend", BACKENDS)
def test_sumos_warnings_are_counted_by_kind(backend, tmp_path):
    car = '<vehicle id="{}" depart="{}"><route edges="eastbound"/>{}</vehicle>'.format
    stop = '<stop lane="eastbound_{}" endPos="50" duration="99"/>'.format
    cars = [car("a", 0, stop(0)), car("b", 3, stop(1)), car("stuck", 9, "")]
    cars += [car(f"early{n}", n, "") for n in range(3)]
    options = (
        FILES + END + '<time-to-teleport v="5"/><no-warnings v="1"/><aggregate-warnings v="1"/>'
    )
    _, warnings = collected(write_road(tmp_path, options, "".join(cars)), backend=backend)
    assert len(warnings) == 2
    assert re.search(r"not sorted by departure: 3\. .*'early0'", warnings[0])
    assert re.search(r"vehicles teleported: 1\. .*'stuck'", warnings[1])


def test_collisions_are_counted(tmp_path):
    stop = '<stop lane="eastbound_0" endPos="100" duration="3"/>'
    flow = f'<flow id="f" type="t" from="eastbound" end="30" period="1">{stop}</flow>'
    config = write_road(tmp_path, routes=f'<vType id="t" tau="0.1" sigma="1"/>{flow}')
    run_sumo("-c", config, "--collision-output", "c.xml", cwd=tmp_path)
    count = (tmp_path / "c.xml").read_text().count("<collision ")
    assert count and f"collisions: {count}." in collected(config)[1][0]


def test_an_include_that_sumo_goes_on_without_is_warned_of(tmp_path):
    (warning,) = collected(write_road(tmp_path, routes=FLOWS + '<include href="gone.xml"/>'))[1]
    assert f"Cannot read file '{tmp_path / 'gone.xml'}'" in warning


def test_inputs_are_followed_through_includes(tmp_path, monkeypatch):
    monkeypatch.setenv("SEED", "7")
    sign = '<variableSpeedSign id="s" lanes="eastbound_0" file="more/speeds.xml"/>'
    include = '<!-- <include href="road.add.xml"/> --><include href="more/a&amp;b.xml.gz"/>'
    for folder in (tmp_path / "z", tmp_path / "a" / "deeper"):
        monkeypatch.setenv("MAPS", str(folder))
        config = write_road(folder, FORMS["variables"], include, sign)
        (folder / "more").mkdir()
        (folder / "more/speeds.xml").write_text('<vss><step time="9" speed="3"/></vss>')
        (folder / "more/a&b.xml.gz").write_bytes(
            gzip.compress(b"<r><include href='../c.xml'/></r>")
        )
        (folder / "c.xml").write_text(f"<routes>{FLOWS}</routes>", encoding="utf-16")
        scenario = cosim.load_scenario(config)
        assert [file.name for file in input_files(scenario)] == [
            *("road.sumocfg", "road.net.xml", "road.rou.xml", "a&b.xml.gz", "c.xml"),
            *("road.add.xml", "speeds.xml"),
        ]
        assert input_variables(scenario) == {"SEED": "7"}
    assert rows_of(collected(config)[0]) == recorded_by_sumo(config)


@pytest.mark.parametrize(
    ("routes", "options", "cause"),
    [
        ('<include href="road.rou.xml"/>', "", r"maps.road\.rou\.xml: includes itself"),
        ("\n\n<vehicle", "", r"maps.road\.rou\.xml.* line/column 4"),
        (FLOWS, '<a v="gone.add.xml"/>', r"maps.gone\.add\.xml: no such file"),
        (FLOWS, '<colour v="red"/>', r"maps.road\.sumocfg: .*colour"),
        (FLOWS, '<seed v="one"/>', r"maps.road\.sumocfg: .*seed"),
    ],
)
def test_a_fault_is_named_in_the_users_own_file(routes, options, cause, tmp_path):
    with pytest.raises(cosim.InputError, match=cause):
        collected(write_road(tmp_path / "maps", FILES + END + options, routes))


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (
            '<launch><copy file="a.xml"/><copy file="b.sumocfg" type="config"/></launch>',
            "b.sumocfg",
        ),
        ("<fcd-export/>", "cosim replay"),
        ("<osm/>", "init --osm"),
        ("<net/>", "but a network"),
        ("<configuration/>", "names no net-file"),
    ],
)
def test_other_xml_is_named(text, advice, tmp_path):
    (tmp_path / "other.xml").write_text(text)
    with pytest.raises(cosim.InputError, match=advice):
        collected(tmp_path / "other.xml")


def test_libsumo_as_traci_changes_nothing(tmp_path):
    config = write_road(tmp_path)
    words = "inspect", config, "--json", "--out", "map.svg"
    out, err = start(*words, cwd=tmp_path, env={"LIBSUMO_AS_TRACI": "1"}).communicate()
    seen = len({row[1] for row in recorded_by_sumo(config)})
    assert out.startswith("{") and f'"seen": {seen},' in out, err


def test_a_traci_without_its_private_socket_is_asked_by_public_calls(tmp_path, monkeypatch):
    monkeypatch.setattr("cosim.traffic.simulation.controller.socket_of", lambda _: None)
    config = write_road(tmp_path)
    assert rows_of(collected(config)[0]) == recorded_by_sumo(config)


@pytest.fixture
def old_sumo(monkeypatch):
    if not (binary := os.environ.get("OLD_SUMO")):
        pytest.skip("OLD_SUMO does not name an old sumo; scripts/test installs one")
    monkeypatch.setenv("SUMO_BINARY", binary)


@pytest.mark.parametrize("end", [END, ""])
def test_an_old_sumo_gives_its_own_traffic(end, old_sumo, tmp_path):
    loop = '<inductionLoop id="d" lane="eastbound_0" pos="9" freq="9" file="no/loop.xml"/>'
    traffic, _ = collected(write_road(tmp_path / "a", FILES + end, additional=loop))
    expected = recorded_by_sumo(write_road(tmp_path / "b", FILES + end))
    assert rows_of(traffic) == [row for row in expected if row[0] <= traffic.last_s]
    assert traffic.last_s >= expected[-1][0] - 5 and traffic.sumo_version < "1.21"


def test_libsumo_says_that_it_is_not_the_chosen_sumo(old_sumo, tmp_path):
    traffic, (warning,) = collected(write_road(tmp_path), backend="libsumo")
    assert f"its own SUMO {traffic.sumo_version}, not with SUMO_BINARY" in warning


def test_too_old_a_sumo_is_refused(tmp_path, monkeypatch):
    (old := tmp_path / "sumo").write_text("#!/bin/sh\necho 'Eclipse SUMO sumo Version 1.9.2'")
    old.chmod(0o755)
    monkeypatch.setenv("SUMO_BINARY", str(old))
    with pytest.raises(cosim.InputError, match=r"is SUMO 1\.9, and cosim needs 1\.15"):
        collected("urban")


@pytest.mark.parametrize("command", ["run", "plan", "inspect"])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ('<net-file value="road.net.xml"/>' + END, "names no route-files"),
        ('<net-file value="road.net.xml"/>', "names no route-files"),
        (FILES + END, "define no vehicle, trip or flow"),
        (FILES, "define no vehicle, trip or flow"),
    ],
)
def test_a_configuration_without_demand_is_refused(command, options, cause, tmp_path):
    config = write_road(tmp_path, options, routes='<vType id="car"/><!-- <flow id="e"/> -->')
    with pytest.raises(cosim.InputError, match=f"has no traffic demand, because .*{cause}"):
        getattr(cosim, command)(config)


def test_demand_may_come_from_an_additional_file(tmp_path):
    config = write_road(tmp_path, '<net-file value="road.net.xml"/>' + END, additional=FLOWS)
    assert rows_of(collected(config)[0])
