"""`cosim inspect` and `cosim explain`."""

import json
import math

import pytest

import cosim
from tests.support import REFERENCE, TRACES, json_lines


@pytest.mark.parametrize("name", ["plain.parquet", "geo.csv"])
def test_a_proposed_site_can_be_pasted(name, cli, tmp_path):
    found = json.loads(cli("inspect", TRACES / name, "--out", "map.png", "--json").out)
    assert (found["time_s"], found["step_s"], found["vehicles"]["seen"]) == ([0, 59.9], 0.1, 9)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    site = found["sites"][0]
    assert site["option"] in cli("inspect", TRACES / name).out
    result = json.loads(cli("replay", TRACES / name, site["option"], "--no-report", "--json").out)
    assert result["vehicles"] / result["instances"] == pytest.approx(
        site["mean_vehicles"], rel=0.01
    )
    assert result["assigned"] > result["vehicles"] / 3


@pytest.fixture(scope="module")
def one_instance(tmp_path_factory):
    keys = {"sampling": {"start_s": 60, "instances": 1}, "search.at": [62, 72]}
    scenario, out = cosim.load_scenario(None, keys), tmp_path_factory.mktemp("explained")
    return cosim.replay(REFERENCE / "urban.fcd.xml.gz", scenario, out=out, report=False).folder


@pytest.mark.parametrize("link", json_lines(REFERENCE / "links.jsonl")[:3])
@pytest.mark.parametrize("server", [0, 1])
def test_a_budget_adds_up_and_meets_the_reference(one_instance, link, server):
    found = cosim.explain(one_instance, vehicle=link["vehicle"], server=server)
    expected = link["completion_probability"][server]
    assert sum(term["db"] for term in found["terms"]) == pytest.approx(found["snr_db"])
    assert found["completion_probability"] == pytest.approx(expected, abs=1e-6)
    assert found["verdict"].startswith("Passes" if expected >= 0.75 else "Fails")
    assert 20e6 * 0.09103 * math.log2(1 + 10 ** (found["needed_snr_db"] / 10)) == pytest.approx(
        2 * 640 * 640 * 24
    )


def test_explain_in_the_terminal(one_instance, cli, tmp_path):
    printed = cli("explain", one_instance).out
    assert all(words in printed for words in ("transmit power (dBm)", "+20.00", "P(LoS)", "Passes"))
    assert "no vehicle 'v999'" in cli("explain", one_instance, "--vehicle", "v999").refusal
    assert "from 0 to 3" in cli("explain", one_instance, "--server", 4).refusal
    assert "not a run folder" in cli("explain", tmp_path).refusal
