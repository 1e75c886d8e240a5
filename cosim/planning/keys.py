"""Between a scenario's keys and the optimizer: its radio, equipment and counts, and its errors."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pydantic import ValidationError

from cosim.config.faults import describe_fault
from cosim.config.loading import load_scenario
from cosim.config.plan_keys import EquipmentRows
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer
from optimizer.propagation.reflections import TooManyWalls
from optimizer.street.facility_location.candidates import Facings
from optimizer.street.facility_location.staged import Counts
from optimizer.street.path_loss import PathLoss, PathLossError, StreetRadio
from optimizer.street.scene import Equipment, Panels
from optimizer.street.visibility import TooLarge

Rows = Sequence[Sequence[float]]

# The keys of the paper's model that a user may set in the hope of changing a plan, each with the
# plan's own key for the same wish, if it has one.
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


def with_question(
    scenario: Scenario,
    budget: float | None,
    target_share: float | str | None,
    servers: int | None,
    panels: int | None,
    joint: bool | None,
) -> Scenario:
    """With these keywords as its keys. A budget or a target replaces the scenario's own."""
    keys = {"servers": servers, "panels": panels, "joint": joint}
    given: dict[str, Any] = {name: value for name, value in keys.items() if value is not None}
    if budget is not None or target_share is not None:
        given |= {"budget": budget, "target_share": target_share}
    if given:
        scenario = load_scenario(scenario, {"plan": given})
        scenario.plan.refuse_counts(servers=servers, panels=panels)
    return scenario


def radio_of(scenario: Scenario, path_loss: PathLoss | None = None) -> StreetRadio:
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
        reflections=street.reflections,
        wall_permittivity=street.wall_permittivity,
        wall_loss_db=street.wall_loss_db,
        path_loss=path_loss,
    )


def existing_of(scenario: Scenario) -> Equipment:
    keys = scenario.plan
    return equipment_of(keys.existing_servers, keys.existing_panels, keys.server_capacity)


def equipment_of(servers: Rows, panels: Rows, capacity: int | None) -> Equipment:
    """From rows as in `plan.existing_servers` and `plan.existing_panels`."""
    rows = np.array(panels, np.float64).reshape(-1, 6)
    bearing_deg, tilt_deg, server = rows[:, 3:].T.copy()
    aimed = Panels(rows[:, :3].copy(), bearing_deg % 360, tilt_deg, server.astype(np.int64))
    return Equipment(np.array(servers, np.float64).reshape(-1, 3), aimed, capacity)


def checked_rows(servers: Iterable[Any], panels: Iterable[Any]) -> tuple[Rows, Rows]:
    """What a Python caller gives for equipment, held to the rules of the `plan.existing_*` keys."""
    values = {"servers": servers, "panels": panels}
    try:
        rows = EquipmentRows.model_validate(values)
    except ValidationError as error:
        raise InputError(describe_fault(error, values, {})) from None
    return rows.servers, rows.panels


def facings_of(scenario: Scenario) -> Facings:
    return Facings(scenario.plan.bearing_step_deg, tuple(dict.fromkeys(scenario.plan.tilts_deg)))


def counts_of(scenario: Scenario) -> Counts:
    keys = scenario.plan
    return Counts(
        servers=keys.servers,
        panels=keys.panels,
        **facings_of(scenario)._asdict(),
        gap=keys.gap,
        time_limit_s=keys.time_limit_s,
    )


@contextmanager
def as_input_errors() -> Iterator[None]:
    """What the optimizer refuses while it chooses or scores is the fault of the user's input."""
    try:
        yield
    except TooLarge as error:
        raise InputError(
            f"{error}; lower sampling.instances, set a smaller plan.area, raise "
            "plan.mount_spacing_m or plan.bearing_step_deg, or shorten plan.tilts_deg"
        ) from None
    except (PathLossError, TooManyWalls) as error:
        raise InputError(str(error)) from error.__cause__


def warn_of_unused_keys(scenario: Scenario, observer: Observer) -> None:
    """One file may serve both commands, so they are no error."""
    defaults = Scenario()
    for key, counterpart in _COUNTERPARTS.items():
        section, name = key.split(".")
        if getattr(getattr(scenario, section), name) != getattr(getattr(defaults, section), name):
            instead = f"; see {counterpart}" if counterpart else ""
            observer.warn(f"{key} is for `cosim run`, and changes nothing in a plan{instead}")
