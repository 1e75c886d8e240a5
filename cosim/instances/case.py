"""A case of the paper's model: the optimizer's problem, and who its vehicles were."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cosim.config.placement_keys import ENVIRONMENTS
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted, suggestion
from cosim.instances.layout import Layout
from cosim.instances.road_grid import cut_instances
from cosim.instances.site import Site
from cosim.instances.task_classes import Tasks, draw_tasks
from cosim.limits import MAX_VEHICLES
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import Frame, Snapshot
from optimizer.arrays import BoolArray, FloatArray
from optimizer.channel.los import Environment, LosModel
from optimizer.channel.radio import Panel, Radio
from optimizer.instances import Instances
from optimizer.problem import Problem

_MOST_SUGGESTED_FROM = 5000  # Comparing with more names would be slow.


@dataclass(frozen=True)
class Case:
    """A problem, and what its vehicles were in the traffic."""

    layout: Layout
    problem: Problem
    covered: list[Frame]  # each instance's vehicles, in the problem's order
    tasks: Tasks  # of those vehicles

    @property
    def scenario(self) -> Scenario:
        return self.layout.scenario

    def vehicle_states(self) -> FloatArray:
        return np.concatenate([frame.state for frame in self.covered])


def radio_of(scenario: Scenario, los: LosModel | None = None) -> Radio:
    """`los` is needed under `radio.environment: map`, and takes the place of the sigmoid."""
    radio, ris = scenario.radio, scenario.ris
    if los is None:
        a1, a2 = ENVIRONMENTS[radio.environment]
        los = Environment(radio.los_a1 or a1, radio.los_a2 or a2)
    return Radio(
        frequency_hz=radio.frequency_ghz * 1e9,
        bandwidth_hz=radio.bandwidth_mhz * 1e6,
        tx_power_w=10 ** ((radio.tx_power_dbm - 30) / 10),
        noise_w=10 ** ((radio.effective_noise_dbm - 30) / 10),
        antenna_gain=radio.effective_gain,
        path_loss_exponent=radio.path_loss_exponent,
        nlos_factor=10 ** (radio.nlos_gain_db / 10),
        vehicle_antenna_m=radio.vehicle_antenna_m,
        panel=Panel(
            ris.rows,
            ris.columns,
            ris.element_side_wavelengths,
            ris.element_gain,
            ris.phases != "uniform",
        ),
        los=los,
    )


def covered_vehicles(frame: Frame, site: Site) -> Frame:
    """In the order of their ids, so that no result depends on the order in a file."""
    rows = np.flatnonzero(site.covers(site.to_site(frame.state[:, :2]))).tolist()
    return frame.take(np.array(sorted(rows, key=frame.ids.__getitem__), dtype=np.int64))


def build_case(layout: Layout, snapshots: Sequence[Snapshot]) -> Case:
    scenario, site = layout.scenario, layout.site
    covered = [covered_vehicles(snapshot[0], site) for snapshot in snapshots]
    if (total := sum(len(frame.ids) for frame in covered)) > MAX_VEHICLES:
        raise InputError(
            f"the instances hold {total:,} vehicles, and the limit is {MAX_VEHICLES:,}; "
            "lower sampling.instances"
        )
    tasks = draw_tasks(scenario.task, seed_of(scenario), covered)
    instances = cut_instances(snapshots, covered, site, tasks.window_s, scenario.road_grid)
    radio = replace(radio_of(scenario, layout.shadows), leg_gain=layout.leg_gain)
    return Case(layout, problem_of(layout, instances, radio, tasks), covered, tasks)


def problem_of(
    layout: Layout, instances: Instances, radio: Radio, tasks: Tasks | None = None
) -> Problem:
    """`tasks` are those of the instances' vehicles. Without them, each is as in `task.*`."""
    keys = layout.scenario.task
    if tasks is None or not keys.classes:
        return Problem(
            instances, layout.servers, radio, keys.upload_bits, keys.completion_probability
        )
    return Problem(instances, layout.servers, radio, tasks.size_bits, tasks.completion_probability)


def check_number(option: str, number: int | None, count: int) -> None:
    if number is not None and not 0 <= number < count:
        allowed = f"must be from 0 to {count - 1}" if count else "has none to choose from"
        raise InputError(f"{option} {allowed}, but is {number}")


def pick_vehicle(
    covered: Sequence[Frame], preferred: BoolArray, instance: int | None, name: str | None
) -> int:
    """Its number: the first that fits and is `preferred`, or else the first that fits."""
    check_number("--instance", instance, len(covered))
    names = np.array([each for frame in covered for each in frame.ids], dtype=object)
    fits = np.ones(len(names), dtype=bool)
    if instance is not None:
        fits = np.repeat(np.arange(len(covered)), [len(frame.ids) for frame in covered]) == instance
        if not fits.any():
            raise InputError(f"--instance: instance {instance} has no vehicle")
    if name is not None:
        if name not in names[fits]:
            where = "this run" if instance is None else f"instance {instance}"
            hint = suggestion(name, names[fits][:_MOST_SUGGESTED_FROM])
            raise InputError(f"--vehicle: {where} has no vehicle {quoted(name)}{hint}")
        fits &= names == name
    return int((fits & preferred if (fits & preferred).any() else fits).argmax())
