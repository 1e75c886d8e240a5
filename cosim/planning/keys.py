"""Between a scenario's keys and the optimizer: its radio, offer and question, and its errors."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pydantic import ValidationError

from cosim.config.faults import describe_fault
from cosim.config.loading import load_scenario, with_counts
from cosim.config.plan_keys import EquipmentRows
from cosim.config.schema import Scenario
from cosim.errors import InputError
from optimizer.arrays import FloatArray
from optimizer.location.problem import Question
from optimizer.propagation.own_law import OwnLawError
from optimizer.propagation.reflections import TooManyWalls
from optimizer.queueing.delivery import TooManyTasks
from optimizer.street.candidates.offer import Facings, Offer, Prices
from optimizer.street.path_loss import Law, PathLoss, StreetRadio
from optimizer.street.scene import Equipment, Mounts, Panels
from optimizer.street.visibility import TooLarge

Rows = Sequence[Sequence[float]]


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
    return with_counts(scenario, servers=servers, panels=panels)


def radio_of(scenario: Scenario, path_loss: PathLoss | None = None) -> StreetRadio:
    radio, street, ris = scenario.radio, scenario.street, scenario.ris
    return StreetRadio(
        frequency_ghz=radio.frequency_ghz,
        bandwidth_hz=radio.bandwidth_mhz * 1e6,
        tx_power_dbm=radio.tx_power_dbm,
        noise_dbm=radio.effective_noise_dbm,
        antenna_gain=radio.effective_gain,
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
        rate_efficiency=radio.rate_efficiency,
        sinr_range_db=radio.sinr_range_db,
        clear_law=None if street.clear_law is None else Law(*street.clear_law),
        blocked_law=None if street.blocked_law is None else Law(*street.blocked_law),
        foliage_factor=scenario.trees.loss_factor,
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


def offer_of(scenario: Scenario, mounts: Mounts, mount_price: FloatArray) -> Offer:
    prices = Prices(scenario.plan.server_price, scenario.plan.panel_price, mount_price)
    return Offer(mounts, existing_of(scenario), facings_of(scenario), prices)


def question_of(scenario: Scenario, tasks: int) -> Question:
    keys, share = scenario.plan, scenario.plan.target_share
    if keys.mode == "target":
        share = share or 0.0  # Requirements alone ask for the least cost too.
    return Question(
        counts=None if keys.by_price else (keys.servers, keys.panels),
        budget=keys.budget,
        target=None if share is None else tasks_for_share(share, tasks),
        gap=keys.gap,
        frontier=keys.frontier,
    )


def tasks_for_share(share: float, tasks: int) -> int:
    """The fewest tasks whose share, divided out as in a result, is at least this."""
    nearest = round(share * tasks)
    return nearest + (nearest / tasks < share)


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
    except TooManyTasks as error:
        raise InputError(
            f"plan.task_rate_per_s: {error}; lower the rate or sampling.instances, shorten the "
            "longest deadline, or set a smaller plan.area"
        ) from None
    except (OwnLawError, TooManyWalls) as error:
        raise InputError(str(error)) from error.__cause__
