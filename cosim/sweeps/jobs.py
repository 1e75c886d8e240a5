"""The two jobs that workers run. What they take and return is sent, never shared on disk.

What the job that collects traffic hands to the jobs that score its points.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cosim.config.schema import Scenario
from cosim.errors import CosimError
from cosim.instances.layout import Layout, lay_out
from cosim.instances.site_traffic import checked_case, layout_for
from cosim.instances.stay_limit import check_stays
from cosim.observer import QuietObserver
from cosim.placement.answer import links_of, outcome_of
from cosim.placement.methods import FIXED, MethodResult, find_placement, run_method
from cosim.placement.sensitivity import check_search
from cosim.placement.surface import throughput_map
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import Traffic
from cosim.traffic.source import Source
from optimizer.assignment.matching import MatchingSolver
from optimizer.objective import Throughput


@dataclass(frozen=True)
class Collected:
    traffic: Traffic | None  # None if no scenario could be laid out
    layouts: list[Any]  # for each scenario, what its `score` job takes, or a `CosimError`
    warnings: list[str]


def collect_for(scenarios: Sequence[Scenario]) -> Collected:
    """One collection of the traffic that these scenarios share."""
    observer = QuietObserver()
    source = Source(scenarios[0], observer)
    faults = [_fault_of(source, scenario) for scenario in scenarios]
    usable = [scenario for scenario, fault in zip(scenarios, faults, strict=True) if not fault]
    if not usable:
        return Collected(None, [fault for fault in faults if fault], observer.warnings)
    traffic = source.collect(source.watch(*usable), Launch())
    layouts = [
        fault or replace(layout_for(source, scenario, traffic), streets=None, buildings=None)
        for scenario, fault in zip(scenarios, faults, strict=True)
    ]
    return Collected(traffic, layouts, observer.warnings)


def _fault_of(source: Source, scenario: Scenario) -> CosimError | None:
    """What would fail this scenario alone, and must not fail those that share its traffic."""
    try:
        check_stays(scenario)
        lay_out(source, scenario)
    except CosimError as error:
        return error
    return None


def score(
    layout: Layout, traffic: Traffic, methods: Sequence[str] | None, warnings: Sequence[str]
) -> dict[str, Any]:
    """The result of each method at one point."""
    observer = QuietObserver()
    case = checked_case(layout, traffic, observer)
    links, scenario = links_of(case), case.scenario
    if methods is None:
        found = [find_placement(links, scenario, observer)]
        if found[0].name != FIXED:
            check_search(found[0], throughput_map(links, scenario, found[0]), scenario, observer)
    else:
        found = [run_method(name, links, scenario, observer) for name in methods]
    return {
        "instances": case.problem.instances.count,
        "vehicles": case.problem.instances.vehicle_count,
        "methods": {each.name: _fields(each, links) for each in found},
        "warnings": [*warnings, *observer.warnings],
    }


def _fields(found: MethodResult, links: Throughput) -> dict[str, Any]:
    fields = {**found.fields(), "assigned": int(found.assigned.sum())}
    if found.name != "greedy":  # Its assignment is not the optimal one.
        solver = MatchingSolver(links.problem.servers.capacity)
        outcome = outcome_of(found.goal, solver, found.search.placement)
        fields["expected_completions"] = outcome.expected_completions
    return fields
