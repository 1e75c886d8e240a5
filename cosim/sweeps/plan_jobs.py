"""The two jobs of a sweep of plans. As in `jobs`, all that they need is sent to them."""

from collections.abc import Sequence
from typing import Any

from cosim.config.schema import Scenario
from cosim.errors import CosimError
from cosim.observer import QuietObserver
from cosim.planning.city import City, load_city
from cosim.planning.plan import make_plan
from cosim.planning.summary import score_fields
from cosim.planning.traffic import collect_traffic, plan_source
from cosim.sweeps.jobs import Collected
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import Traffic

Layout = tuple[Scenario, City, list[str]]  # with the warnings about the city


def collect_for(scenarios: Sequence[Scenario]) -> Collected:
    """One collection of the traffic that these scenarios share, and each city read once."""
    observer = QuietObserver()
    source = plan_source(scenarios[0], observer)
    cities: dict[str, tuple[City, list[str]]] = {}
    layouts: list[Layout | CosimError] = []
    for scenario in scenarios:
        try:
            if (key := _city_key(scenario)) not in cities:
                own = QuietObserver()
                cities[key] = load_city(source, scenario, own), own.warnings
            layouts.append((scenario, *cities[key]))
        except CosimError as error:  # It must not fail those that share its traffic.
            layouts.append(error)
    window_s = max(scenario.task.window_s for scenario in scenarios)
    traffic = collect_traffic(source, Launch(), window_s) if cities else None
    return Collected(traffic, layouts, observer.warnings)


def _city_key(scenario: Scenario) -> str:
    """Facade mounts depend on the panel's size, and so on the frequency."""
    keys = scenario.plan
    wanted = {"servers": bool(keys.servers), "panels": bool(keys.panels)}
    choice = {"server_capacity": None, "gap": 0, "time_limit_s": None}
    mounts = keys.model_copy(update=wanted | choice)
    return repr([scenario.buildings, mounts, scenario.ris, scenario.radio.frequency_ghz])


def score(
    layout: Layout, traffic: Traffic, methods: Sequence[str], warnings: Sequence[str]
) -> dict[str, Any]:
    (scenario, city, city_warnings), observer = layout, QuietObserver()
    plan = make_plan(scenario, city, traffic, observer)
    fields = score_fields(plan)
    fields |= {"servers": plan.equipment.server_count, "panels": len(plan.equipment.panels)}
    return {
        "methods": dict.fromkeys(methods, fields),
        "warnings": [*warnings, *city_warnings, *observer.warnings],
    }
