"""From a scenario to its instances, and to traffic that is held back for validation."""

from dataclasses import dataclass, replace

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.building import Case, build_case, check_stays
from cosim.instances.coverage import check_coverage
from cosim.instances.layout import Layout, lay_out
from cosim.observer import Observer, QuietObserver
from cosim.traffic.sampling import end_of
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import Snapshot, Traffic
from cosim.traffic.source import Source

_HELD_OUT_SHARE = 0.3
_LEAST_LATER_SHARE = 0.25  # of the instances, for later traffic to be worth validating on
_VALIDATION_SEED_OFFSET = 1_000_003  # far from the seeds 1, 2, 3 that people sweep


@dataclass(frozen=True)
class Unseen:
    description: str
    snapshots: list[Snapshot]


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


def checked_case(layout: Layout, traffic: Traffic, observer: Observer) -> Case:
    observer.progress("Cutting paths onto the road grid")
    case = build_case(layout, traffic.snapshots)
    check_coverage(case, traffic, observer)
    return case


def prepare(scenario: Scenario, observer: Observer) -> tuple[Case, Traffic]:
    source = Source(scenario, observer)
    traffic = collect(source, Launch())
    return checked_case(layout_for(source, scenario, traffic), traffic, observer), traffic


def hold_back(
    scenario: Scenario, traffic: Traffic, launch: Launch, observer: Observer
) -> tuple[Traffic, Unseen]:
    """The traffic to search on, and other traffic to validate on.

    A user's own routes are the same under every seed, so there it is other times that are unseen.
    """
    observer.progress("Collecting traffic for validation")
    quiet, launch = QuietObserver(), Launch(launch.backend)
    if scenario.on_built_in_road:
        seed = (seed_of(scenario) + _VALIDATION_SEED_OFFSET) % 2**31
        other = collect(Source(scenario.model_copy(update={"seed": seed}), quiet), launch)
        return traffic, Unseen(f"new traffic from seed {seed}", other.snapshots)

    sampling, count = traffic.sampling, len(traffic.snapshots)
    if scenario.sampling.interval_s is not None:
        after_s = end_of(sampling) + scenario.sampling.interval_s
        later = scenario.replaced("sampling", start_s=after_s, instances=count)
        try:
            snapshots = collect(Source(later, quiet), launch).snapshots
        except InputError:  # The traffic ends with the sampled time.
            snapshots = []
        if len(snapshots) >= _LEAST_LATER_SHARE * count:
            return traffic, Unseen(f"the traffic after {end_of(sampling):.12g} s", snapshots)

    kept = count - round(_HELD_OUT_SHARE * count)
    if kept == count:
        raise InputError("--validate needs more than one instance, to hold some back")
    observer.warn(
        f"there is no later traffic to validate on, so the last {count - kept} of {count} "
        "instances are held back from the search"
    )
    searched = replace(
        traffic,
        snapshots=traffic.snapshots[:kept],
        sampling=sampling.model_copy(update={"instances": kept}),
    )
    return searched, Unseen("the last instances, held back", traffic.snapshots[kept:])
