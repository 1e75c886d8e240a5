"""What a sweep's workers run: `collect_for` once for each traffic, and `score` for each point.

All that a job takes and returns is sent, never shared on disk. The jobs are the same for runs and
for plans, which differ only in their `_Model`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

from cosim.config.schema import Scenario
from cosim.errors import CosimError
from cosim.instances.case import Case
from cosim.instances.layout import Layout, lay_out
from cosim.instances.site_traffic import checked_case, layout_for
from cosim.instances.stay_limit import check_stays
from cosim.observer import Observer, QuietObserver
from cosim.placement.answer import links_of, outcome_of
from cosim.placement.methods import MethodResult, find_placement, greedy_counter, run_method
from cosim.placement.searches import FIXED
from cosim.placement.sensitivity import check_search
from cosim.placement.surface import throughput_map
from cosim.sweeps.points import PLAN_METHODS, Methods
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import Traffic
from cosim.traffic.source import Source
from optimizer.assignment.matching import MatchingSolver
from optimizer.instances import UNASSIGNED

if TYPE_CHECKING:
    from cosim.planning.city import City

Score = dict[str, Any]  # of a point, as it is stored
Scorer = Callable[[Traffic, Methods, Observer], Score]  # It holds the point's layout or city.

# The keys of `plan` that leave the city as it is.
_CHOICE_KEYS = {
    *("servers", "panels", "joint", "budget", "target_share", "server_price", "panel_price"),
    *("server_capacity", "spectrum_mhz", "gap", "time_limit_s", "frontier", "currency"),
    *("task_rate_per_s", "existing_channels", "requirements", "meet_requirements"),
}


@dataclass(frozen=True)
class Collected:
    traffic: Traffic | None  # None if every scenario is at fault
    scorers: list[Scorer | CosimError]  # for each scenario
    warnings: list[str]


def collect_for(scenarios: Sequence[Scenario], *, plan: bool) -> Collected:
    """One collection of the traffic that these scenarios share."""
    observer, faults = QuietObserver(), {}
    model: _Model = _Plans(scenarios[0], observer) if plan else _Runs(scenarios[0], observer)
    for number, scenario in enumerate(scenarios):
        try:
            model.check(scenario)
        except CosimError as error:  # It must not fail those that share its traffic.
            faults[number] = error
    if len(faults) == len(scenarios):
        return Collected(None, list(faults.values()), observer.warnings)
    traffic = model.collect([each for number, each in enumerate(scenarios) if number not in faults])
    scorers = [faults.get(n) or model.scorer(each, traffic) for n, each in enumerate(scenarios)]
    return Collected(traffic, scorers, observer.warnings)


def score(scorer: Scorer, traffic: Traffic, methods: Methods, warnings: Sequence[str]) -> Score:
    """The result of each method at one point. `warnings` are those about its traffic."""
    observer = QuietObserver()
    return {**scorer(traffic, methods, observer), "warnings": [*warnings, *observer.warnings]}


class _Model(Protocol):
    def check(self, scenario: Scenario) -> None:
        """Raise what can be known against the scenario before its traffic is."""

    def collect(self, scenarios: Sequence[Scenario]) -> Traffic:
        """Enough of the traffic for all of them."""

    def scorer(self, scenario: Scenario, traffic: Traffic) -> Scorer:
        """It can be pickled, and reads no file."""


class _Runs:
    def __init__(self, first: Scenario, observer: Observer) -> None:
        self._source = Source(first, observer)

    def check(self, scenario: Scenario) -> None:
        check_stays(scenario)
        lay_out(self._source, scenario)

    def collect(self, scenarios: Sequence[Scenario]) -> Traffic:
        return self._source.collect(self._source.watch(*scenarios), Launch())

    def scorer(self, scenario: Scenario, traffic: Traffic) -> Scorer:
        layout = layout_for(self._source, scenario, traffic)
        return partial(_score_run, replace(layout, streets=None, buildings=None))


def _score_run(layout: Layout, traffic: Traffic, methods: Methods, observer: Observer) -> Score:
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
        "methods": {each.name: _method_fields(each, case) for each in found},
    }


def _method_fields(found: MethodResult, case: Case) -> dict[str, Any]:
    fields = {**found.fields(), "assigned": int(found.assigned.sum())}
    problem, placement = case.problem, found.search.placement
    if found.name == "greedy":  # Its assignment is not the optimal one.
        masks = found.goal.links.masks(placement[None])[0]
        server = greedy_counter(problem).servers(masks, problem.instances.first_vehicle)
    else:
        # Matching is quicker, but where tasks tie it may serve other classes than a run's solver.
        solver = found.solver if case.scenario.task.classes else None
        outcome = outcome_of(
            found.goal, solver or MatchingSolver(problem.servers.capacity), placement
        )
        fields["expected_completions"], server = outcome.expected_completions, outcome.server
    return fields | case.tasks.result_fields(server != UNASSIGNED)


class _Plans:
    """Each city is read once. A sweep of runs does not wait for the planner's imports."""

    def __init__(self, first: Scenario, observer: Observer) -> None:
        from cosim.planning.traffic import plan_source

        self._source = plan_source(first, observer)
        self._cities: dict[str, tuple[City, list[str]]] = {}  # with the warnings about each

    def check(self, scenario: Scenario) -> None:
        from cosim.planning.city import check_question, read_city

        if (key := _city_key(scenario)) not in self._cities:
            observer = QuietObserver()
            self._cities[key] = read_city(self._source, scenario, observer), observer.warnings
        check_question(scenario, self._cities[key][0])

    def collect(self, scenarios: Sequence[Scenario]) -> Traffic:
        from cosim.planning.traffic import collect_traffic

        window_s = max(scenario.task.longest_window_s for scenario in scenarios)
        return collect_traffic(self._source, Launch(), window_s)

    def scorer(self, scenario: Scenario, traffic: Traffic) -> Scorer:
        return partial(_score_plan, scenario, *self._cities[_city_key(scenario)])


def _city_key(scenario: Scenario) -> str:
    """Facade mounts depend on the panel's size, and so on the frequency."""
    keys = scenario.plan
    mounts = keys.model_dump(exclude=_CHOICE_KEYS), keys.may_add_servers, keys.may_add_panels
    return repr(
        [scenario.buildings, scenario.trees, mounts, scenario.ris, scenario.radio.frequency_ghz]
    )


def _score_plan(
    scenario: Scenario,
    city: "City",
    city_warnings: list[str],
    traffic: Traffic,
    _: Methods,
    observer: Observer,
) -> Score:
    from cosim.planning.load import check_load
    from cosim.planning.plan import make_plan
    from cosim.planning.spectrum import sustainable_task_rate_per_s
    from cosim.planning.summary import score_fields

    for warning in [*city_warnings, *check_load(scenario), *scenario.physics_warnings()]:
        observer.warn(warning)
    plan = make_plan(scenario, city, traffic, observer)
    fields = score_fields(plan) | {
        "servers": plan.equipment.server_count,
        "panels": len(plan.equipment.panels),
        "sustainable_task_rate_per_s": None if plan.load else sustainable_task_rate_per_s(plan),
    }
    return {"methods": dict.fromkeys(PLAN_METHODS, fields)}
