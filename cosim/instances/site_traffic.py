"""The traffic at a site: collected, laid out and checked. Collecting imports no Numba."""

from typing import TYPE_CHECKING

from cosim.config.schema import Scenario
from cosim.instances.layout import Layout, lay_out
from cosim.instances.stay_limit import check_stays
from cosim.observer import Observer
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import Traffic
from cosim.traffic.source import Source

if TYPE_CHECKING:
    from cosim.instances.case import Case


def collect(source: Source, launch: Launch) -> Traffic:
    scenario = source.scenario
    check_stays(scenario)
    # With a network the site is known beforehand, so its faults show before SUMO starts.
    show = lay_out(source, scenario).show_in if source.network else None
    return source.collect(source.watch(scenario), launch, show if launch.gui else None)


def layout_for(source: Source, scenario: Scenario, traffic: Traffic) -> Layout:
    """The layout, with the scenario's seed, step and sampling resolved too."""
    if scenario.trace.file is None:
        scenario = scenario.replaced("traffic", step_s=traffic.clock.step_s)
    resolved = scenario.model_copy(update={"seed": seed_of(scenario), "sampling": traffic.sampling})
    return lay_out(source, resolved, [snapshot[0] for snapshot in traffic.snapshots])


def checked_case(layout: Layout, traffic: Traffic, observer: Observer) -> "Case":
    from cosim.instances.case import build_case
    from cosim.instances.coverage import check_coverage

    observer.progress("Cutting paths onto the road grid")
    case = build_case(layout, traffic.snapshots)
    check_coverage(case, traffic, observer)
    for warning in (*layout.warnings, *layout.scenario.radio.physics_warnings()):
        observer.warn(warning)
    return case


def prepare(scenario: Scenario, observer: Observer) -> tuple["Case", Traffic]:
    source = Source(scenario, observer)
    traffic = collect(source, Launch())
    return checked_case(layout_for(source, scenario, traffic), traffic, observer), traffic
