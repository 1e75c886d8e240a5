"""A plan's traffic: snapshots of the whole network, from SUMO or from a trace.

It depends only on the `traffic`, `trace` and `sampling` keys, and on the longest upload window.
"""

from functools import partial
from pathlib import Path

from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.limits import MAX_TASKS
from cosim.observer import Observer
from cosim.storage.names import TRACE, USED_STREETS
from cosim.traffic.simulation.configuration import SumoConfig
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import Traffic, everywhere
from cosim.traffic.source import Source
from optimizer.street.path_loss import PathLoss

PLAN_INSTANCES = 100
_FEWEST_TOWN_SECONDS = 60  # A trip through the town takes half as long again, on average.
_FULL_TOWN_RATE_PER_S = 2.0  # Above this, vehicles may wait outside.


def plan_source(scenario: Scenario, observer: Observer) -> Source:
    """With every vehicle, because one that has no task still shades the others."""
    _refuse_lost_path_loss(scenario)
    _refuse_a_crowded_town(scenario)
    _refuse_lost_traffic(scenario)
    config = scenario.traffic.sumo_config
    if scenario.trace.file and config and scenario.traffic.net is None:  # recorded from that
        scenario = scenario.replaced(
            "traffic", net=str(SumoConfig(Path(config)).files("net-file")[0])
        )
    sampled = scenario.replaced("sampling", instances=scenario.sampling.instances or PLAN_INSTANCES)
    return Source(sampled.replaced("traffic", vehicle_types=None), observer)


def collect_traffic(source: Source, launch: Launch, window_s: float | None = None) -> Traffic:
    """Snapshots of the whole network, each followed for the scenario's upload or `window_s`."""
    return source.collect(everywhere(window_s or source.scenario.task.longest_window_s), launch)


def too_many_tasks(count: str) -> InputError:
    return InputError(
        f"the instances hold {count} tasks, and the limit is {MAX_TASKS:,}; lower "
        "sampling.instances, or set a smaller plan.area"
    )


def path_loss_name(path_loss: PathLoss | None) -> str | None:
    """The name under which a result and a folder record the user's function."""
    if path_loss is None:
        return None
    if not callable(path_loss):
        raise InputError(
            f"path_loss must be a function of the legs that returns their mean loss and its "
            f"standard deviation in dB, but is {quoted(path_loss)}"
        )
    function = path_loss.func if isinstance(path_loss, partial) else path_loss
    return str(getattr(function, "__qualname__", type(function).__qualname__))


def _refuse_lost_path_loss(scenario: Scenario) -> None:
    """A function cannot be stored. Every command that opens a plan's scenario passes here."""
    if name := scenario.plan.own_path_loss:
        raise InputError(
            f"plan.own_path_loss: this plan was made with the Python function {quoted(name)} as "
            "its path loss, and the built-in law would give other links; pass that function again "
            "as path_loss=... to cosim.plan, PlanningProblem, explain, run_live, LiveSession or an "
            "environment, or set plan.own_path_loss to null to use the built-in law"
        )


def _refuse_lost_traffic(scenario: Scenario) -> None:
    """A plan's own scenario names the original traffic, which does not move with the folder."""
    source, net = scenario.trace.file or scenario.traffic.sumo_config, scenario.traffic.net
    if source and net and Path(net).name == USED_STREETS and not Path(source).exists():
        snapshots = Path(net).with_name(TRACE)
        raise InputError(
            f"{source}: no such file; the snapshots that this plan was made on are in {snapshots}, "
            "which --trace takes"
        )


def _refuse_a_crowded_town(scenario: Scenario) -> None:
    """It runs for as long as it is asked to, so counting afterwards could take minutes."""
    traffic = scenario.traffic
    is_town = scenario.on_built_in_road and traffic.built_in == "town"
    if is_town and scenario.plan.area is None and traffic.vehicle_types is None:
        vehicles = min(traffic.arrival_rate_per_s, _FULL_TOWN_RATE_PER_S) * _FEWEST_TOWN_SECONDS
        if (tasks := vehicles * (scenario.sampling.instances or PLAN_INSTANCES)) > MAX_TASKS:
            raise too_many_tasks(f"over {tasks:,.0f}")
