"""What makes two points the same, in this release and in every later one."""

import hashlib
import json
from typing import Any

from cosim.config.schema import Scenario

# Stored points are named by a digest of these, so neither may ever change.
_FORMAT_1_RELEASE = "0.1.0"
_FORMAT_1_KEYS = {
    "traffic": (
        "sumo_config net vehicle_types step_s arrival_rate_per_s speed_kmh "
        "accel_m_per_s2 decel_m_per_s2 road_length_m lanes_per_direction "
        "lane_width_m"
    ),
    "trace": ("file columns coordinates decimal_mark"),
    "sampling": ("instances start_s interval_s"),
    "site": ("x_m y_m lon_deg lat_deg bearing_deg half_length_m depth_m"),
    "road_grid": ("cell_m rule"),
    "servers": ("count capacity height_m distance_m span_m positions positions_lonlat"),
    "radio": (
        "frequency_ghz bandwidth_mhz tx_power_dbm noise_dbm antenna_gain "
        "path_loss_exponent nlos_gain_db environment los_a1 los_a2 "
        "vehicle_antenna_m"
    ),
    "ris": ("phases height_m tilt_deg rows columns element_side_wavelengths element_gain"),
    "task": ("deadline_s completion_probability size_bits workload_gflop compute_tflops"),
    "search": (
        "method solver at height_step_m tilt_step_deg particles max_rounds "
        "stop_spread population generations gap time_limit_s phase_optimizer"
    ),
    "live": ("duration_s arrivals task_rate_per_s"),
}


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def identifying_values(scenario: Scenario) -> dict[str, Any]:
    """The keys of format 1, and of later keys those that are not at their default."""
    values, defaults = scenario.model_dump(), Scenario().model_dump()
    kept = {"seed": values.pop("seed")}
    for name, section in values.items():
        always = _FORMAT_1_KEYS.get(name, "").split()
        own = {k: v for k, v in section.items() if k in always or v != defaults[name][k]}
        kept |= {name: own} if own else {}
    return kept


def point_key(values: dict[str, Any], methods: tuple[str, ...] | None, inputs: list[Any]) -> str:
    return digest([_FORMAT_1_RELEASE, values, methods, inputs])
