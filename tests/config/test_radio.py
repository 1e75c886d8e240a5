"""The radio from a data sheet, and its profiles."""

import math

import pytest

import cosim
from cosim.cli.options import kilobytes


def radio_of(tmp_path, text, settings=()):
    (file := tmp_path / "scenario.yaml").write_text(text)
    return cosim.load_scenario(file, dict(settings)).radio


def test_the_papers_link_budget_is_19_db_above_the_standard_one():
    paper = cosim.load_scenario("town").radio
    standard = cosim.load_scenario("town", {"radio.profile": "nr-v2x", "radio.bandwidth_mhz": 20})
    assert paper.link_budget_db == 140
    assert paper.link_budget_db - standard.radio.link_budget_db == pytest.approx(19, abs=0.02)


def test_one_gain_in_dbi_replaces_the_linear_one():
    radio = cosim.load_scenario(None, {"radio.server_gain_dbi": 13, "radio.other_loss_db": 3}).radio
    assert radio.effective_gain == pytest.approx(10)


@pytest.mark.parametrize("order", [1, -1])
def test_a_profile_overrides_the_file_and_gives_way_to_its_neighbours(tmp_path, order):
    settings = [("radio.profile", "NR-V2X"), ("radio.tx_power_dbm", 26)][::order]
    radio = radio_of(tmp_path, "radio: {bandwidth_mhz: 10, noise_dbm: -70}", settings)
    assert (radio.bandwidth_mhz, radio.tx_power_dbm) == (40, 26)
    assert radio.effective_noise_dbm == pytest.approx(-174 + 10 * math.log10(40e6) + 9)


def test_a_profile_in_a_file(tmp_path):
    radio = radio_of(tmp_path, "radio: {bandwidth_mhz: 100, profile: nr-mmwave, noise_dbm: -80}")
    assert (radio.frequency_ghz, radio.bandwidth_mhz, radio.effective_noise_dbm) == (26, 100, -80)
    assert (
        radio_of(tmp_path, "radio: {profile: nr-v2x}", {"radio.antenna_gain": 2}).effective_gain
        == 2
    )
    with pytest.raises(cosim.InputError, match=r"line 2: radio.profile: must be nr-v2x or"):
        radio_of(tmp_path, "radio:\n  profile: 5g")


def test_init_writes_the_expanded_keys_and_a_plans_keys_first(cli, tmp_path):
    assert (
        cli("init", "a.yaml", "--radio", "nr-v2x", "--task-rate", 2, "--task-size", "1.5 MB").status
        == 0
    )
    text, scenario = (tmp_path / "a.yaml").read_text(), cosim.load_scenario(tmp_path / "a.yaml")
    assert "  profile:" not in text and text.index("\nplan:") < text.index("\ntraffic:")
    assert (scenario.radio.matching_profile, scenario.task.upload_bits) == ("nr-v2x", 12e6)
    with pytest.raises(cosim.InputError, match="would change nothing"):
        radio_of(tmp_path, text.replace("\nradio:\n", "\nradio:\n  profile: nr-mmwave\n"))


@pytest.mark.parametrize(
    ("text", "bits"),
    [("100kB", 8e5), ("100 KB", 8e5), ("2Mbit", 2e6), ("1KiB", 8192), ("1e3 bytes", 8000)],
)
def test_a_size_with_its_unit(text, bits):
    assert kilobytes("--task-size", text) * 8000 == pytest.approx(bits)


def test_the_latest_way_to_give_a_size_counts():
    classes = [{"name": "a"}, {"name": "b", "size_bits": 5}, {"name": "c", "size_kbyte": 2}]
    scenario = cosim.load_scenario(None, {"task.size_kbyte": 1, "task.classes": classes})
    assert [kind.upload_bits for kind in scenario.task.kinds] == [8000, 5, 16000]
    changed = cosim.load_scenario(scenario, {"task.size_bits": 7, "task.classes.c.size_bits": 9})
    assert [kind.upload_bits for kind in changed.task.kinds] == [7, 5, 9]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, None),
        ({"radio.profile": "nr-mmwave"}, None),
        ({"radio.bandwidth_mhz": 400}, "12.0 dB below the thermal noise"),
        ({"radio.frequency_ghz": 60}, "oxygen"),
    ],
)
def test_impossible_noise_and_absorption_get_a_warning(keys, words):
    warnings = cosim.load_scenario(None, keys).radio.physics_warnings()
    assert [words in each for each in warnings] == ([] if words is None else [True])
