"""Keys and their values in words and units, for the axes and legends of a sweep's plots."""

from collections.abc import Mapping
from typing import Any

from cosim.sweeps.points import value_text

# By the end of a key's name. A longer ending comes before a shorter one that it contains.
_UNITS = {
    **{"_m_per_s2": "m/s²", "_per_s": "1/s", "_kmh": "km/h", "_m": "m", "_s": "s", "_deg": "°"},
    **{"_dbm": "dBm", "_dbi": "dBi", "_db": "dB", "_ghz": "GHz", "_mhz": "MHz", "_w": "W"},
    **{"_bits": "bit", "_kbyte": "kB", "_gflop": "GFLOP", "_tflops": "TFLOPS"},
    "_wavelengths": "wavelengths",
}
# The word that comes before the rest of a key's name, for the sections that need one.
_SECTION_WORDS = {
    **{"servers": "server", "ris": "panel", "task": "task", "site": "site", "search": "search"},
    **{"trace": "trace", "buildings": "building", "trees": "tree", "sampling": "sampling"},
}
# The keys whose names do not read well as words.
_WORDS = {
    "seed": "random seed",
    "traffic.arrival_rate_per_s": "vehicle arrival rate",
    "traffic.accel_m_per_s2": "acceleration",
    "traffic.decel_m_per_s2": "deceleration",
    "traffic.scale": "scale of the traffic demand",
    "sampling.instances": "number of snapshots",
    "road_grid.cell_m": "cell size",
    "road_grid.rule": "upload rule",
    "servers.count": "number of servers",
    "servers.capacity": "tasks at a time per server",
    "radio.profile": "radio",
    "radio.tx_power_dbm": "transmit power",
    "radio.nlos_gain_db": "gain of a blocked leg",
    "radio.sinr_range_db": "SINR range",
    "radio.channels": "number of channels",
    "radio.vehicle_antenna_m": "vehicle antenna height",
    "street.vehicle_antenna_m": "vehicle antenna height",
    "task.compute_tflops": "computing power per task",
    "task.completion_probability": "required completion probability",
    "plan.servers": "number of servers",
    "plan.panels": "number of panels",
    "plan.joint": "joint search",
    "plan.server_capacity": "tasks at a time per server",
    "plan.task_rate_per_s": "task rate per vehicle",
}


def words_and_unit(key: str) -> tuple[str, str]:
    """The unit is empty if the key has none."""
    ending = next((each for each in _UNITS if key.endswith(each)), "")
    *sections, name = key.removesuffix(ending).split(".")
    words = name.replace("_", " ")
    if sections[:2] == ["task", "classes"] and len(sections) > 2:
        words = f"{words} of class {sections[2]}"
    elif sections and sections[0] in _SECTION_WORDS:
        words = f"{_SECTION_WORDS[sections[0]]} {words}"
    return _WORDS.get(key, words), _UNITS.get(ending, "")


def axis_label(key: str) -> str:
    words, unit = words_and_unit(key)
    return words[0].upper() + words[1:] + (f" ({unit})" if unit else "")


def legend_label(settings: Mapping[str, Any]) -> str:
    parts = []
    for key, value in settings.items():
        words, unit = words_and_unit(key)
        unit = {"": "", "°": "°", "1/s": " per s"}.get(unit, f" {unit}")
        parts.append(f"{words}: {value_text(value)}{'' if value is None else unit}")
    return ", ".join(parts)
