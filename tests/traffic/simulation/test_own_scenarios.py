"""A user's .sumocfg, on a real scenario from the SUMO wheel."""

import json
import shutil

import pytest

import cosim
from tests.support import WHEEL_SCENARIOS, snapshot_of, totals

CONFIG = """<configuration>
    <net-file value="fkk_in/ingolstadt.net.xml.gz"/>
    <route-files value="fkk_in/fkk_in.rou.xml"/>
    <additional-files value="fkk_in/fkk_in.tls.add.xml,outputs.add.xml"/>
    <tripinfo-output value="trips.xml"/>
    <step-length value="0.2"/>
    <seed value="7"/>
    {times}
</configuration>"""


@pytest.fixture
def city(tmp_path):
    folder = tmp_path / "my city"
    shutil.copytree(WHEEL_SCENARIOS / "fkk_in", folder / "fkk_in")
    (folder / "outputs.add.xml").write_text(
        '<additional><edgeData id="e" file="edges.xml"/></additional>'
    )
    config = folder / "city.sumo.cfg"
    config.write_text(CONFIG.format(times='<begin value="0:0:20"/><end value="80"/>'))
    return config


@pytest.fixture(scope="module")
def site():
    option = cosim.inspect(WHEEL_SCENARIOS / "fkk_in.sumocfg")["sites"][0]["option"]
    return dict(zip(("x_m", "y_m", "bearing_deg"), map(float, option[7:].split(",")), strict=True))


def test_traci_libsumo_and_sumos_own_fcd_agree(city, site, sumo_fcd, tmp_path):
    before, keys = snapshot_of(city.parent), {"site": site, "search.at": [62, 72]}
    result = cosim.run(cosim.load_scenario(city, keys), out=tmp_path / "run")
    assert (result["seed"], result["traffic"]["step_s"], result["instances"]) == (7, 0.2, 300)
    assert result["assigned"] > 300
    assert cosim.run(cosim.load_scenario(city, keys), backend="libsumo") == result
    assert snapshot_of(city.parent) == before
    own = tmp_path / "run" / "trace.fcd.xml.gz"
    for trace in (own, *(sumo_fcd(city, name=f"fcd.{end}") for end in ("xml", "csv", "parquet"))):
        replayed = cosim.replay(trace, tmp_path / "run" / "scenario.yaml")
        assert totals(replayed) == totals(result)
        if trace.suffix != ".parquet":  # which alone is not rounded to centimetres
            assert replayed["expected_completions"] == result["expected_completions"]


def test_a_configuration_without_an_end_is_sampled_until_its_traffic_has_gone(tmp_path):
    from sumo_scenarios.road import Road, write_network

    write_network(Road(200, 1, 4, 10), tmp_path / "net.xml")
    (tmp_path / "rou.xml").write_text(
        '<routes><flow id="f" from="eastbound" to="eastbound" end="100" period="5"/></routes>'
    )
    (config := tmp_path / "open.sumocfg").write_text('<c><n v="net.xml"/><r v="rou.xml"/></c>')
    result = cosim.run(cosim.load_scenario(config, {"search.at": [62, 72]}))
    assert 110 <= result["instances"] <= 130  # The last car starts at 95 s and needs about 23 s.


def test_sumos_own_reason_is_shown(city, cli):
    (city.parent / "outputs.add.xml").write_text(
        '<additional><busStop id="b" lane="none"/></additional>'
    )
    message = cli("run", "--scenario", city, "--site", "0,0,0").refusal
    assert "sumo says: Error:" in message and "none" in message


def test_a_site_away_from_the_traffic(city, cli):
    assert "there is traffic at x" in cli("run", "--scenario", city, "--site=-900,0,0").refusal


def test_live_on_it(city, site, cli):
    words = "live", "--scenario", city, "--at", "62,72", "--json", "--no-report"
    option = f"--site={','.join(map(str, site.values()))}"
    traci, libsumo = (
        json.loads(cli(*words, option, "--backend", b).out) for b in ("traci", "libsumo")
    )
    assert traci == libsumo and traci["duration_s"] == 60 and traci["completed"] > 100
