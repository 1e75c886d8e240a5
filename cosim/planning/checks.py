"""Checks of a plan's traffic, and what has to be said about its answer."""

from dataclasses import replace

import numpy as np

from cosim.city.carriageway import Carriageway
from cosim.city.coordinates import check_among_streets, extent_text
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.observer import Observer
from cosim.planning.case import StreetCase
from cosim.planning.city import City
from cosim.planning.keys import existing_of
from cosim.traffic.sampling import warn_if_mostly_empty
from cosim.traffic.snapshot import Z
from optimizer.street.assignment import Score
from optimizer.street.facility_location.candidate_set import free_mounts
from optimizer.street.facility_location.staged import Choice
from optimizer.street.scene import Mounts

_LEVEL_TOLERANCE_M = 3.0  # about a storey
_GPS_ERROR_M = 10.0
_MOST_ASTRAY = 0.25  # Some may be in car parks, or on roads that the network lacks.
_SAMPLED_TASKS = 1000


def check_traffic(scenario: Scenario, city: City, case: StreetCase, observer: Observer) -> None:
    """Raise if there is no task, and warn where the traffic strains the model."""
    state = np.concatenate([frame.state for frame in case.everyone])
    if not len(state):
        raise InputError(f"{city.name} has no vehicle at the sampled times; see the sampling keys")
    check_among_streets(state[:, :2], city.network, f"{city.name}: the vehicles")
    wanted = scenario.traffic.vehicle_types or []
    types = sorted({kind for frame in case.everyone for kind in frame.types})
    if wanted and not set(wanted) & set(types):
        present = f"the types are {quoted(types, 200)}" if any(types) else "no type is recorded"
        raise InputError(
            f"traffic.vehicle_types: no vehicle has one of {quoted(wanted)}; {present}"
        )
    if not case.scene.task_count:
        assert city.area.corners_m is not None
        area, vehicles = extent_text(city.area.corners_m), extent_text(state[:, :2])
        raise InputError(
            f"plan.area has no traffic{' of these types' if wanted else ''}: it is at "
            f"{area}, and the vehicles are at {vehicles}"
        )
    _warn_of_strains(scenario, city, case, observer)
    for kind in wanted:
        if kind not in types:
            observer.warn(f"traffic.vehicle_types: no vehicle has the type {quoted(kind)}")


def _warn_of_strains(scenario: Scenario, city: City, case: StreetCase, observer: Observer) -> None:
    if not scenario.on_built_in_road:
        where = "on the map" if scenario.plan.area is None else "in plan.area"
        warn_if_mostly_empty(case.covered, where, observer)
    if scenario.trace.file:
        sample_m = case.task_xy_m[:: 1 + case.scene.task_count // _SAMPLED_TASKS]
        astray = 1 - Carriageway(city.network).is_near_motor_lane(sample_m, _GPS_ERROR_M).mean()
        if astray > _MOST_ASTRAY:
            observer.warn(
                f"{astray:.0%} of the vehicles are more than {_GPS_ERROR_M:g} m from any lane; "
                f"check that {city.name} was recorded on this network"
            )
    z_m = np.concatenate([frame.state[:, Z] for frame in case.covered])
    if len(z_m := z_m[~np.isnan(z_m)]) and np.ptp(z_m) > _LEVEL_TOLERANCE_M:
        observer.warn(
            f"the streets are not level: vehicles are at z = {z_m.min():g} to {z_m.max():g} m, "
            "but the model has no terrain"
        )


def warn_of_answer(
    scenario: Scenario, mounts: Mounts, choice: Choice, score: Score, observer: Observer
) -> None:
    keys = scenario.plan
    before_panels = replace(choice.equipment, panels=existing_of(scenario).panels)
    free_for_server = mounts.takes_server[free_mounts(mounts, before_panels)].any()
    free_for_panel = len(free_mounts(mounts, choice.equipment)) > 0
    for noun, wanted, placed, stage, has_mount in (
        ("servers", keys.servers, len(choice.server_mount), choice.servers, free_for_server),
        ("panels", keys.panels, len(choice.panel_mount), choice.panels, free_for_panel),
    ):
        if placed < wanted:
            cause = "would add nothing" if has_mount else "find no free mount"
            observer.warn(f"{wanted - placed} of the {wanted} {noun} {cause}, and are left out")
        if stage.stopped == "time":
            observer.warn(
                f"plan.time_limit_s stopped the choice of {noun}, so another machine may give "
                "another plan; the bound still holds"
            )
    if not score.assigned:
        observer.warn(f"no task can be served: {_why_nothing_is_served(scenario)}")
    if score.fractional_solutions:
        observer.warn(
            f"{score.fractional_solutions} LP solutions were fractional and were solved again as "
            "integer programs"
        )


def _why_nothing_is_served(scenario: Scenario) -> str:
    if not scenario.task.window_s:
        return f"computing takes {scenario.task.compute_s:g} s, which is all of task.deadline_s"
    if scenario.plan.server_capacity == 0:
        return "plan.server_capacity is 0"
    if scenario.task.completion_probability == 1:
        return "no link is certain, and task.completion_probability is 1"
    return "no link is fast enough; see task.size_bits, task.deadline_s, radio and street"
