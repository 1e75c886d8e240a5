"""The table of which key has an effect on which command, compared with what the commands do."""

from typing import get_args

import pytest
from pydantic import ValidationError

import cosim
from cosim.config.effects import CONDITIONS, Use, unused_key_warnings, value_of, why_unused
from cosim.config.faults import all_keys
from cosim.config.schema import Scenario
from cosim.observer import QuietObserver
from tests.support import QUICK_KEYS, REFERENCE, TOWN, town_keys
from tests.traffic.simulation.small_road import END, FILES, write_road

# Another valid value, for the keys where none of `ANY_VALUES` is one.
OTHER = {
    "traffic.net": str(TOWN / "town.net.xml"),
    "traffic.built_in": None,  # "town" is a built-in scenario's value, which gets no warning
    "traffic.vehicle_types": ["none of them"],
    "trace.columns": {"time": "t"},
    "site.lon_deg": None,
    "site.lat_deg": None,
    "site.depth_m": 8,
    "servers.span_m": 70,
    "servers.positions": [[0, 12, 6], [10, 12, 6], [20, 12, 6], [30, 12, 6]],
    "servers.positions_lonlat": [[9, 50, 6]] * 4,
    "task.classes": [{"name": "small", "size_bits": 1e6}],
    "street.vehicle_sizes_m": {"car": [9, 3, 4]},
    "plan.existing_servers": [[0, 12, 6]],
    "plan.existing_panels": None,
    "plan.existing_channels": None,
    "plan.area": [0, 0, 50, 50],
    "plan.mount_columns": {"x": "east"},
    "plan.mount_filter": {"status": ["active"]},
    "plan.mount_height_unit": "ft",
}
ANY_VALUES = (7, 0.3, "text", [7, 30], [7])

ON_A_TRACE = {
    "trace.file": REFERENCE / "urban.fcd.xml.gz",
    **{"sampling.start_s": 60, "sampling.interval_s": 5, "sampling.instances": 8},
}
SHORT = {"sampling.start_s": 20, "sampling.interval_s": 2, "sampling.instances": 5}
IN_TOWN = town_keys(1) | {"sampling.instances": 3}
CHOOSING = {key: value for key, value in IN_TOWN.items() if not key.startswith("plan.")} | {
    **{"plan.mounts": TOWN / "priced-mounts.csv", "plan.frontier": False},
}
AT = {"search.at": [62, 72]}
COMMANDS = {
    "run": cosim.run,
    "plan": cosim.plan,
    "live": cosim.run_live,
    "inspect": cosim.inspect,
}
USES = {
    "run on the road": ("run", SHORT | QUICK_KEYS | {"search.method": "genetic"}),
    "run on a trace": ("run", ON_A_TRACE | QUICK_KEYS | {"search.method": "grid"}),
    "run on a .sumocfg": ("run", QUICK_KEYS | AT | {"sampling.instances": 5}),
    "plan that scores": ("plan", IN_TOWN),
    "plan of counts": ("plan", CHOOSING | {"plan.servers": 1, "plan.panels": 1}),
    "live panel": ("live", {"sampling.start_s": 20, "live.duration_s": 2} | AT),
    "live plan": ("live", IN_TOWN | {"live.duration_s": 1}),
    "inspect": ("inspect", ON_A_TRACE),
}


def test_every_key_is_in_the_table():
    assert set(CONDITIONS) == set(all_keys()), "add a line to CONDITIONS in cosim/config/effects.py"


def with_other_value(scenario, key):
    """None if the key cannot be changed alone."""
    *section, name = key.split(".")
    keys, value = value_of(scenario, section[0]) if section else scenario, value_of(scenario, key)
    choices = [c for c in get_args(type(keys).model_fields[name].annotation) if isinstance(c, str)]
    halved = [value / 2] if type(value) in (int, float) else []
    for other in [OTHER[key]] if key in OTHER else [*halved, *choices, not value, *ANY_VALUES]:
        values = scenario.model_dump()
        (values[section[0]] if section else values)[name] = other
        try:
            changed = Scenario.model_validate(values)
        except ValidationError:
            continue
        if value_of(changed, key) not in (value, value_of(Scenario(), key)):
            return changed
    return None


def numbers_of(command, scenario):
    observer = QuietObserver()
    result = COMMANDS[command](scenario, observer=observer)
    repeats_a_key_or_a_time = {"warnings", "seed", "seconds", "timing"}
    return {k: v for k, v in result.items() if k not in repeats_a_key_or_a_time}, observer.warnings


@pytest.mark.parametrize("name", USES)
def test_keys_without_effect_change_no_result_and_each_is_named(name, tmp_path):
    command, keys = USES[name]
    base = cosim.load_scenario(write_road(tmp_path, FILES + END) if "sumo" in name else None, keys)
    expected, warnings = numbers_of(command, base)
    assert not [text for text in warnings if "no effect" in text and "sampling." not in text]

    changed, idle = base, []
    for key in all_keys():
        more = why_unused(key, Use(base, command)) and with_other_value(changed, key)
        if more and all(why_unused(each, Use(more, command)) for each in [*idle, key]):
            changed, idle = more, [*idle, key]
    assert len(idle) > 30
    found, warnings = numbers_of(command, changed)
    assert found == expected
    named = {
        key.strip(",")
        for text in warnings
        if "no effect" in text
        for key in text.split(" ha")[0].split()
    }
    assert named == set(idle)


def test_the_other_keys_change_a_run():
    keys = ON_A_TRACE | QUICK_KEYS | {"search.height_step_m": 15, "servers.capacity": 2}
    base = cosim.load_scenario(None, keys | {"search.max_rounds": 4})
    depend_on_the_input = ("trace.", "origin.", "buildings.files", "traffic.sumo_config")
    not_in_the_result = {"traffic.built_in", "traffic.net", "search.stop_spread"}
    not_in_the_result |= {"search.height_step_m", "search.tilt_step_deg"}  # but in the map
    expected, same = numbers_of("run", base)[0], set()
    for key in all_keys():
        if why_unused(key, Use(base, "run")) or key.startswith(depend_on_the_input):
            continue
        try:
            if (changed := with_other_value(base, key)) and numbers_of("run", changed)[
                0
            ] == expected:
                same.add(key)
        except cosim.InputError:  # which is an effect too
            continue
    assert same <= not_in_the_result


@pytest.mark.parametrize("command", ["run", "plan", "live", "inspect", "paper"])
@pytest.mark.parametrize("name", ["urban", "highway", "town"])
def test_no_warning_for_what_init_writes(name, command, tmp_path):
    file = cosim.init(tmp_path / "scenario.yaml", name)
    for settings in ({}, {"trace.file": REFERENCE / "urban.fcd.xml.gz"}):
        assert unused_key_warnings([Use(cosim.load_scenario(file, settings), command)]) == []


def test_a_profile_gets_a_warning_only_where_its_rate_is_not_used():
    scenario = cosim.load_scenario("town", {"radio.profile": "nr-mmwave", "radio.tx_power_dbm": 9})
    assert unused_key_warnings([Use(scenario, "plan")]) == []
    (warning,) = unused_key_warnings([Use(scenario, "run")])
    assert warning.startswith("radio.rate_efficiency, radio.sinr_range_db have no effect")


def test_what_a_run_hands_on_gets_no_warning_but_a_new_value_does(cli, tmp_path):
    keys = QUICK_KEYS | {"traffic.scale": 2, "search.method": "grid", "sampling.instances": 5}
    config = write_road(tmp_path, FILES + END)
    result = cosim.run(cosim.load_scenario(config, keys), out=tmp_path / "run", report=False)
    for source in (result, result.as_scenario(), cosim.load_result(result.folder)):
        assert unused_key_warnings([Use(cosim.load_scenario(source), "live")]) == []
    assert "no effect" not in cli("live", "--from", "run", "--duration", 1, "--no-report").err
    replay = "replay", "run/trace.fcd.xml.gz", "--scenario", "run/scenario.yaml", "--no-report"
    assert "no effect" not in cli(*replay).err
    warning = "traffic.scale has no effect, because the traffic is a recorded trace"
    assert warning in cli(*replay, "--set", "traffic.scale=3").err
    assert warning in cli(*replay[:2], "--set", "traffic.scale=3", "--at", "62,72").err


def test_the_warning_names_the_key_to_use_instead():
    scenario = cosim.load_scenario("town", {"servers.count": 6, "plan.server_capacity": 2})
    (in_a_plan,), (in_a_run,) = (unused_key_warnings([Use(scenario, c)]) for c in ("plan", "run"))
    assert in_a_plan.startswith("servers.count") and in_a_plan.endswith("see plan.servers")
    assert in_a_run.startswith("plan.server_capacity") and in_a_run.endswith("see servers.capacity")
