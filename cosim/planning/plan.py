"""A finished plan.

How a result says what is served.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, SupportsInt

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.planning.case import StreetCase, build_case
from cosim.planning.checks import check_traffic, warn_of_answer
from cosim.planning.city import City
from cosim.planning.keys import counts_of, existing_of, warn_of_unused_keys
from cosim.planning.stretches import Stretches, stretches_of
from cosim.planning.traffic import sizes_of, sizes_to_store
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import Traffic
from optimizer.arrays import IntArray
from optimizer.propagation.buildings import Buildings
from optimizer.street.assignment import Score, count_assigned, score
from optimizer.street.facility_location.staged import Choice, choose
from optimizer.street.scene import Equipment, Mounts, Panels, Scene
from optimizer.street.visibility import TooLarge


@dataclass(frozen=True)
class Plan:
    scenario: Scenario  # with its seed, sampling and vehicle sizes resolved
    city: City
    traffic: Traffic
    case: StreetCase
    choice: Choice
    score: Score

    @property
    def equipment(self) -> Equipment:
        return self.choice.equipment

    @property
    def servers_alone(self) -> Equipment:
        return Equipment(self.equipment.server_m, Panels.none(), self.equipment.capacity)

    @cached_property
    def score_without_panels(self) -> Score:
        return score(self.case.scene, self.servers_alone)

    @cached_property
    def panel_tasks(self) -> list[IntArray]:
        """The tasks that each panel carries."""
        panels = range(len(self.equipment.panels))
        return [np.flatnonzero(self.score.panel == panel) for panel in panels]

    @cached_property
    def stretches(self) -> Stretches:
        return stretches_of(self.city, self.case.task_xy_m, self.score, self.score_without_panels)


def prepare_case(
    scenario: Scenario, city: City, traffic: Traffic, observer: Observer
) -> tuple[Scenario, StreetCase]:
    """The scenario with what the traffic has settled, and its scene. Nothing is chosen yet."""
    observer.progress("Cutting paths onto the road grid")
    types = {kind for snapshot in traffic.snapshots for kind in snapshot[0].types}
    sizes_m = sizes_of(types, scenario.street, traffic.vehicle_sizes_m, observer)
    if scenario.trace.file is None:
        scenario = scenario.replaced("traffic", step_s=traffic.clock.step_s)
    scenario = scenario.model_copy(update={"seed": seed_of(scenario), "sampling": traffic.sampling})
    stored_m = {**scenario.street.vehicle_sizes_m, **sizes_to_store(sizes_m)}
    scenario = scenario.replaced("street", vehicle_sizes_m=stored_m)
    buildings = Buildings.of(list(city.buildings.footprints), city.buildings.height_m)
    case = build_case(scenario, buildings, traffic.snapshots, sizes_m)
    check_traffic(scenario, city, case, observer)
    return scenario, case


def make_plan(scenario: Scenario, city: City, traffic: Traffic, observer: Observer) -> Plan:
    """Choose servers, then panels, and assign the tasks."""
    warn_of_unused_keys(scenario, observer)
    scenario, case = prepare_case(scenario, city, traffic, observer)
    listed = city.mounts
    mounts = Mounts(listed.position_m, listed.bearing_deg, listed.place, listed.takes_server)
    existing, wanted = existing_of(scenario), counts_of(scenario)
    try:
        choice = choose(case.scene, mounts, existing, wanted, observer.progress)
    except TooLarge as error:
        raise InputError(
            f"{error}; lower sampling.instances, set a smaller plan.area, raise "
            "plan.mount_spacing_m or plan.bearing_step_deg, or shorten plan.tilts_deg"
        ) from None
    observer.progress("Assigning tasks")
    scored = score(case.scene, choice.equipment, scenario.search.solver)
    warn_of_answer(scenario, mounts, choice, scored, observer)
    return Plan(scenario, city, traffic, case, choice, scored)


def served_fields(assigned: SupportsInt, scene: Scene) -> dict[str, Any]:
    """Tasks of all instances: as a count, for each instance, and as a share of all tasks."""
    count = int(assigned)
    return {
        "assigned": count,
        "throughput": count / scene.instances.count,
        "share": count / max(1, scene.task_count),
    }


def served_by(equipment: Equipment, scene: Scene) -> dict[str, Any]:
    return served_fields(count_assigned(scene, equipment).sum(), scene)
