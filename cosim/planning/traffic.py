"""The box of each vehicle type.

A plan's traffic. It depends on the `traffic`, `trace` and `sampling` keys, and the window.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from cosim.config.schema import Scenario
from cosim.config.street_keys import StreetKeys
from cosim.errors import InputError, quoted, suggestion
from cosim.limits import MAX_TASKS
from cosim.observer import Observer
from cosim.storage.names import USED_STREETS
from cosim.traffic.simulation.configuration import SumoConfig
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import Traffic, everywhere
from cosim.traffic.source import Source

PLAN_INSTANCES = 100
_FEWEST_TOWN_SECONDS = 60  # A trip through the town takes half as long again, on average.
_FULL_TOWN_RATE_PER_S = 2.0  # Above this, vehicles may wait outside.

Size = tuple[float, float, float]  # length, width and height in m

_CAR: Size = 5.0, 1.8, 1.5
# SUMO's defaults for its vehicle classes, by the words that a type's id may have for them.
_SIZE_OF_WORD: dict[str, Size] = {
    **dict.fromkeys(("trailer", "semitrailer"), (16.5, 2.55, 4.0)),
    **dict.fromkeys(("bus", "coach"), (12.0, 2.5, 3.4)),
    **dict.fromkeys(("truck", "lorry", "hgv"), (7.1, 2.4, 2.4)),
    **dict.fromkeys(("delivery", "van"), (6.5, 2.16, 2.86)),
}
_MOST_NAMED = 6  # types in one warning
_MOST_STORED = 1000  # types, which take some 40 KB of a scenario file


def plan_source(scenario: Scenario, observer: Observer) -> Source:
    """With every vehicle, because one that has no task still shades the others."""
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
    return source.collect(everywhere(window_s or source.scenario.task.window_s), launch)


def too_many_tasks(count: str) -> InputError:
    return InputError(
        f"the instances hold {count} tasks, and the limit is {MAX_TASKS:,}; lower "
        "sampling.instances, or set a smaller plan.area"
    )


def _refuse_lost_traffic(scenario: Scenario) -> None:
    """A plan's own scenario names the original traffic, which does not move with the folder."""
    source, net = scenario.trace.file or scenario.traffic.sumo_config, scenario.traffic.net
    if source and net and Path(net).name == USED_STREETS and not Path(source).exists():
        snapshots = Path(net).with_name("trace.fcd.xml.gz")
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


def sizes_of(
    types: Iterable[str], keys: StreetKeys, from_sumo: Mapping[str, Size], observer: Observer
) -> dict[str, Size]:
    """For these types: the key's size, or else SUMO's, or else one assumed with a warning."""
    known, present = {**from_sumo, **keys.vehicle_sizes_m}, sorted(types)
    assumed = {kind: _assumed(kind) for kind in present if kind not in known}
    if assumed and keys.vehicle_shading:
        named = [
            f"{quoted(kind) if kind else 'vehicles with no type'} as {length:g} × {width:g} × "
            f"{height:g} m"
            for kind, (length, width, height) in list(assumed.items())[:_MOST_NAMED]
        ]
        more = f" and {len(assumed) - len(named):,} more types" if len(assumed) > len(named) else ""
        observer.warn(
            f"vehicle types with no known size are taken: {', '.join(named)}{more}; set "
            "street.vehicle_sizes_m, as in {lorry: [16.5, 2.55, 4]}"
        )
        for kind in keys.vehicle_sizes_m:
            if kind not in present and (nearest := suggestion(kind, assumed)):
                observer.warn(
                    f"street.vehicle_sizes_m: no vehicle has the type {quoted(kind)}{nearest}"
                )
    return {kind: known.get(kind) or assumed[kind] for kind in present}


def sizes_to_store(sizes_m: Mapping[str, Size]) -> Mapping[str, Size]:
    """Of very many, as where each vehicle has its own type, only those that cannot be assumed."""
    if len(sizes_m) <= _MOST_STORED:
        return sizes_m
    return {kind: size for kind, size in sizes_m.items() if size != _assumed(kind)}


def _assumed(kind: str) -> Size:
    words = re.findall(r"[a-z]+", kind.lower())
    return next((size for word, size in _SIZE_OF_WORD.items() if word in words), _CAR)
