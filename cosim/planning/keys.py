"""A scenario's keys in the street model's terms."""

import numpy as np

from cosim.config.schema import Scenario
from optimizer.street.choosing import Wanted
from optimizer.street.radio import StreetRadio
from optimizer.street.scene import Equipment, Panels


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


def wanted_of(scenario: Scenario) -> Wanted:
    keys = scenario.plan
    return Wanted(
        servers=keys.servers,
        panels=keys.panels,
        bearing_step_deg=keys.bearing_step_deg,
        tilts_deg=tuple(dict.fromkeys(keys.tilts_deg)),
        gap=keys.gap,
        time_limit_s=keys.time_limit_s,
    )
