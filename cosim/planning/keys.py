"""A scenario's keys in the street model's terms.

The keys of the paper's model, which a user may set in the hope of changing a plan.
"""

import numpy as np

from cosim.config.schema import Scenario
from cosim.observer import Observer
from optimizer.street.facility_location.staged import Counts
from optimizer.street.path_loss import StreetRadio
from optimizer.street.scene import Equipment, Panels

# Each with the plan's own key for the same wish, if it has one.
_COUNTERPARTS = {
    "servers.count": "plan.servers",
    "servers.capacity": "plan.server_capacity",
    "servers.height_m": "plan.pole_heights_m",
    "servers.positions": "plan.existing_servers",
    "servers.positions_lonlat": "plan.existing_servers",
    "radio.environment": "street.environment",
    "radio.vehicle_antenna_m": "street.vehicle_antenna_m",
    "ris.height_m": "plan.pole_heights_m",
    "ris.tilt_deg": "plan.tilts_deg",
    "ris.element_gain": "street.panel_efficiency",
    "ris.phases": "street.panel_beams",
    "search.at": "plan.existing_panels",
    "search.gap": "plan.gap",
    "search.time_limit_s": "plan.time_limit_s",
    **dict.fromkeys(("radio.path_loss_exponent", "radio.nlos_gain_db", "radio.los_a1"), ""),
    **dict.fromkeys(("radio.los_a2", "search.method", "search.tolerance"), ""),
}


def radio_of(scenario: Scenario) -> StreetRadio:
    radio, street, ris = scenario.radio, scenario.street, scenario.ris
    return StreetRadio(
        frequency_ghz=radio.frequency_ghz,
        bandwidth_hz=radio.bandwidth_mhz * 1e6,
        tx_power_dbm=radio.tx_power_dbm,
        noise_dbm=radio.noise_dbm,
        antenna_gain=radio.antenna_gain,
        environment=street.environment,
        vehicle_antenna_m=street.vehicle_antenna_m,
        range_m=street.range_m,
        panel_rows=ris.rows,
        panel_columns=ris.columns,
        element_side_wavelengths=ris.element_side_wavelengths,
        panel_efficiency=street.panel_efficiency,
        panel_beams=street.panel_beams,
    )


def existing_of(scenario: Scenario) -> Equipment:
    keys = scenario.plan
    rows = np.array(keys.existing_panels, np.float64).reshape(-1, 6)
    bearing_deg, tilt_deg, server = rows[:, 3:].T.copy()
    panels = Panels(rows[:, :3].copy(), bearing_deg % 360, tilt_deg, server.astype(np.int64))
    server_m = np.array(keys.existing_servers, np.float64).reshape(-1, 3)
    return Equipment(server_m, panels, keys.server_capacity)


def counts_of(scenario: Scenario) -> Counts:
    keys = scenario.plan
    return Counts(
        servers=keys.servers,
        panels=keys.panels,
        bearing_step_deg=keys.bearing_step_deg,
        tilts_deg=tuple(dict.fromkeys(keys.tilts_deg)),
        gap=keys.gap,
        time_limit_s=keys.time_limit_s,
    )


def warn_of_unused_keys(scenario: Scenario, observer: Observer) -> None:
    """One file may serve both commands, so they are no error."""
    defaults = Scenario()
    for key, counterpart in _COUNTERPARTS.items():
        section, name = key.split(".")
        if getattr(getattr(scenario, section), name) != getattr(getattr(defaults, section), name):
            instead = f"; see {counterpart}" if counterpart else ""
            observer.warn(f"{key} is for `cosim run`, and changes nothing in a plan{instead}")
