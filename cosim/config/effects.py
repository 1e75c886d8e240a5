"""Which keys have an effect on which command, and the warning about a key that has none.

One scenario file may serve several commands, so such a key is not an error. `CONDITIONS` has a line
for every key. A key has an effect if all of its conditions hold, and the first condition that does
not hold gives the reason in the warning.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, reduce
from pathlib import Path
from typing import Any, Literal, NamedTuple

import sumo_scenarios
from cosim.config.faults import all_keys
from cosim.config.fields import inherited, source_file
from cosim.config.loading import load_scenario
from cosim.config.radio_keys import PROFILES
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer

# "run" includes replay, and "live" the Gymnasium environments. A sweep's points are runs or plans.
Command = Literal["run", "plan", "live", "inspect", "paper"]

_RESULTS = ("result.json", "sweep.csv")  # One of these is beside a scenario that cosim has stored.


@dataclass(frozen=True)
class Use:
    """A scenario, and what is done with it."""

    scenario: Scenario
    command: Command
    any_search: bool = False  # Other searches or questions than the scenario's own may follow.
    shared_phases: bool = False  # as --shared-phases

    @property
    def has_one_panel(self) -> bool:
        """Whether the paper's model is used. A live run uses it if it has a placement."""
        if self.command == "live":
            return self.scenario.search.at is not None
        return self.command in ("run", "paper")

    @property
    def on_trace(self) -> bool:
        return self.scenario.trace.file is not None

    @property
    def under_load(self) -> bool:
        is_plan = self.command in ("plan", "live") and not self.has_one_panel
        return is_plan and self.scenario.plan.task_rate_per_s is not None

    def searches_by(self, *methods: str) -> bool:
        search = self.scenario.search
        if self.command == "paper":
            return bool({"hill-climb", "grid", "genetic"}.intersection(methods))
        return self.any_search or (search.at is None and search.method in methods)


class Condition(NamedTuple):
    holds: Callable[[Use], object]
    otherwise: str  # why the key has no effect if it does not hold


def _command(*commands: Command, otherwise: str) -> Condition:
    return Condition(lambda use: use.command in commands, otherwise)


def _method(name: str) -> Condition:
    return Condition(lambda use: use.searches_by(name), f"the {name} search is not used")


def _is_set(key: str) -> Condition:
    return Condition(lambda use: value_of(use.scenario, key) is not None, f"{key} is not set")


def _not_set(*keys: str) -> Condition:
    return Condition(
        lambda use: all(value_of(use.scenario, key) is None for key in keys),
        f"{' or '.join(keys)} is used instead",
    )


def _draws_random_numbers(use: Use) -> bool:
    if not use.on_trace or use.command == "inspect":
        return not use.on_trace
    if use.command == "live":
        return use.scenario.live.seed is None or bool(use.scenario.task.classes)
    is_random_search = use.command == "run" and use.searches_by("hill-climb", "genetic")
    return bool(use.scenario.task.classes) or use.under_load or is_random_search


def _takes_snapshots(use: Use) -> bool:
    """A live run takes them only to find which way a panel faces, where there is no network."""
    scenario = use.scenario
    lacks_bearing = scenario.site.bearing_deg is None and scenario.traffic.net is None
    return use.command != "live" or (use.has_one_panel and use.on_trace and lacks_bearing)


def _has_buildings(use: Use) -> bool:
    traffic, files = use.scenario.traffic, use.scenario.buildings.files
    return bool(files or traffic.sumo_config or traffic.built_in == "town")


# The command.
_LINKS = Condition(lambda use: use.command != "inspect", "`cosim inspect` only reads the traffic")
_ONE_PANEL = (
    _LINKS,
    Condition(lambda use: use.has_one_panel, "a plan does not use the keys of `cosim run`"),
)
_STREET = (
    _LINKS,
    Condition(lambda use: not use.has_one_panel, "one panel does not use the keys of `cosim plan`"),
)
_RUN = (*_ONE_PANEL, _command("run", "paper", otherwise="a live run does not search"))
_PLAN = (*_STREET, _command("plan", otherwise="a live run does not choose equipment"))
_LIVE = (_LINKS, _command("live", otherwise="only `cosim live` uses the keys of `live`"))
_NOT_PAPER = Condition(lambda use: use.command != "paper", "the study compares all its methods")
_COVERED_AREA = Condition(
    lambda use: use.has_one_panel or use.command == "inspect", _ONE_PANEL[1].otherwise
)
_SNAPSHOTS = Condition(_takes_snapshots, "a live run follows every step and takes no snapshots")

# The traffic.
_TRACE = Condition(lambda use: use.on_trace, "the traffic is not a trace")
_SIMULATED = Condition(lambda use: not use.on_trace, "the traffic is a recorded trace")
_NO_SUMOCFG = Condition(
    lambda use: use.scenario.traffic.sumo_config is None, "the map and traffic are a .sumocfg's"
)
_BUILT_IN = (_SIMULATED, _NO_SUMOCFG)

# Other keys.
_RANDOM = Condition(_draws_random_numbers, "the traffic is a trace and nothing else is random")
_BUILDINGS = Condition(_has_buildings, "there are no buildings")
_ROW = (*_ONE_PANEL, _not_set("servers.positions", "servers.positions_lonlat"))
_PAPERS_LAW = Condition(
    lambda use: use.scenario.radio.own_leg_gain is None, "your leg_gain is used instead"
)
_MAP_OR_SIGMOID = Condition(
    lambda use: use.scenario.radio.environment == "map" or _PAPERS_LAW.holds(use),
    _PAPERS_LAW.otherwise,
)
_SHARED_PHASES = Condition(
    lambda use: use.shared_phases or use.scenario.ris.phases == "shared", "no phases are shared"
)
_SEARCHES = Condition(
    lambda use: use.any_search or use.scenario.search.at is None, "the placement is given"
)
_COUNTS = Condition(
    lambda use: use.any_search or not use.scenario.plan.by_price,
    "the budget, the target or the requirements decide what is bought",
)
_HAS_REQUIREMENTS = Condition(
    lambda use: bool(use.scenario.plan.requirements), "plan.requirements is empty"
)
_CHOOSES = Condition(
    lambda use: use.any_search or use.scenario.plan.mode != "score", "no equipment is added"
)
_LOAD = (*_STREET, _is_set("plan.task_rate_per_s"))
_NO_LOAD = Condition(lambda use: not use.under_load, "the plan is under a load")
_NO_PLANNED_LOAD = _NO_LOAD._replace(holds=lambda use: use.command == "live" or not use.under_load)
_NO_LIVE_LOAD = _NO_LOAD._replace(holds=lambda use: use.command != "live" or not use.under_load)
_SHANNON = Condition(lambda use: not use.has_one_panel, "the paper's model uses Shannon's rate")
_LISTED_MOUNTS = (*_PLAN, _is_set("plan.mounts"))
_GENERATED_MOUNTS = (*_PLAN, _not_set("plan.mounts"))
_TREES = (*_STREET, Condition(lambda use: use.scenario.trees.files, "trees.files names no file"))
_SHADING = Condition(lambda use: use.scenario.street.vehicle_shading, "vehicles do not block links")
# A plan's sensitivity analysis tries reflections in any case.
_REFLECTIONS = Condition(
    lambda use: use.command == "plan" or use.scenario.street.reflections, "street.reflections is 0"
)

CONDITIONS: dict[str, tuple[Condition, ...]] = {
    "seed": (_RANDOM,),
    "traffic.built_in": (_NO_SUMOCFG,),
    "traffic.sumo_config": (),  # With a trace, it gives the network and the buildings.
    "traffic.net": (_TRACE,),
    "traffic.vehicle_types": (),
    "traffic.step_s": (_SIMULATED,),
    "traffic.scale": (_SIMULATED,),
    "traffic.arrival_rate_per_s": _BUILT_IN,
    "traffic.speed_kmh": _BUILT_IN,
    "traffic.accel_m_per_s2": _BUILT_IN,
    "traffic.decel_m_per_s2": _BUILT_IN,
    "traffic.road_length_m": _BUILT_IN,
    "traffic.lanes_per_direction": _BUILT_IN,
    "traffic.lane_width_m": _BUILT_IN,
    "trace.file": (),
    "trace.columns": (_TRACE,),
    "trace.coordinates": (_TRACE,),
    "trace.decimal_mark": (_TRACE,),
    "trace.time_unit_s": (_TRACE,),
    "trace.length_unit_m": (_TRACE,),
    "trace.date_order": (_TRACE,),
    "sampling.instances": (_SNAPSHOTS,),
    "sampling.start_s": (),
    "sampling.interval_s": (_SNAPSHOTS,),
    "site.x_m": _ONE_PANEL,
    "site.y_m": _ONE_PANEL,
    "site.lon_deg": _ONE_PANEL,
    "site.lat_deg": _ONE_PANEL,
    "site.bearing_deg": _ONE_PANEL,
    "site.half_length_m": (_COVERED_AREA,),
    "site.depth_m": (_COVERED_AREA,),
    "road_grid.cell_m": (_LINKS,),
    "road_grid.rule": (_LINKS, _NO_LIVE_LOAD),
    "servers.count": _ONE_PANEL,
    "servers.capacity": _ONE_PANEL,
    "servers.height_m": _ROW,
    "servers.distance_m": _ROW,
    "servers.span_m": _ROW,
    "servers.positions": _ONE_PANEL,
    "servers.positions_lonlat": _ONE_PANEL,
    "radio.frequency_ghz": (_LINKS,),
    "radio.bandwidth_mhz": (_LINKS,),
    "radio.tx_power_dbm": (_LINKS,),
    "radio.noise_dbm": (_LINKS, _not_set("radio.noise_figure_db")),
    "radio.noise_figure_db": (_LINKS,),
    "radio.antenna_gain": (_LINKS, _not_set("radio.vehicle_gain_dbi", "radio.server_gain_dbi")),
    "radio.vehicle_gain_dbi": (_LINKS,),
    "radio.server_gain_dbi": (_LINKS,),
    "radio.other_loss_db": (_LINKS,),
    "radio.rate_efficiency": (_LINKS, _SHANNON),
    "radio.sinr_range_db": (_LINKS, _SHANNON),
    "radio.channels": _LOAD,
    "radio.interference_rejection_db": _LOAD,
    "radio.path_loss_exponent": (*_ONE_PANEL, _PAPERS_LAW),
    "radio.nlos_gain_db": _ONE_PANEL,
    "radio.environment": (*_ONE_PANEL, _MAP_OR_SIGMOID),
    "radio.los_a1": (*_ONE_PANEL, _PAPERS_LAW),
    "radio.los_a2": (*_ONE_PANEL, _PAPERS_LAW),
    "radio.vehicle_antenna_m": _ONE_PANEL,
    "radio.own_leg_gain": _ONE_PANEL,
    "ris.phases": _ONE_PANEL,
    "ris.height_m": _RUN,
    "ris.tilt_deg": _RUN,
    "ris.rows": (_LINKS,),
    "ris.columns": (_LINKS,),
    "ris.element_side_wavelengths": (_LINKS,),
    "ris.element_gain": _ONE_PANEL,
    "task.deadline_s": (_LINKS,),
    "task.completion_probability": (_LINKS, _NO_PLANNED_LOAD),
    "task.size_bits": (_LINKS, _not_set("task.size_kbyte")),
    "task.size_kbyte": (_LINKS,),
    "task.workload_gflop": (_LINKS,),
    "task.compute_tflops": (_LINKS,),
    "task.classes": (_LINKS,),
    "search.method": (*_RUN, _NOT_PAPER, _SEARCHES),
    "search.solver": (_LINKS, _command("run", "paper", "plan", otherwise=_RUN[-1].otherwise)),
    "search.at": (*_ONE_PANEL, _NOT_PAPER),
    "search.tolerance": _RUN,
    "search.height_step_m": _RUN,
    "search.tilt_step_deg": _RUN,
    "search.particles": (*_RUN, _method("hill-climb")),
    "search.max_rounds": (*_RUN, _method("hill-climb")),
    "search.stop_spread": (*_RUN, _method("hill-climb")),
    "search.population": (*_RUN, _method("genetic")),
    "search.generations": (*_RUN, _method("genetic")),
    "search.gap": (*_RUN, _method("exact")),
    "search.time_limit_s": (*_RUN, _method("exact")),
    "search.phase_optimizer": (*_RUN, _SHARED_PHASES),
    "live.duration_s": _LIVE,
    "live.arrivals": _LIVE,
    "live.task_rate_per_s": (*_LIVE, _NO_LOAD),
    "live.local_tflops": _LIVE,
    "live.step_s": _LIVE,
    "live.seed": _LIVE,
    "live.power_levels_db": (*_LIVE, *_LOAD),
    "live.energy_price": (*_LIVE, *_LOAD),
    "live.local_power_w": (*_LIVE, *_LOAD, _is_set("live.local_tflops")),
    "buildings.files": (),
    "buildings.default_height_m": (_BUILDINGS,),
    "buildings.level_height_m": (_BUILDINGS,),
    "buildings.height_field": (_BUILDINGS,),
    "buildings.height_unit": (_BUILDINGS,),
    "buildings.ground_field": (_BUILDINGS,),
    "buildings.crs": (_BUILDINGS,),
    "buildings.layers": (_BUILDINGS,),
    "street.environment": (*_STREET, _not_set("plan.own_path_loss", "street.clear_law")),
    "street.clear_law": (*_STREET, _not_set("plan.own_path_loss")),
    "street.blocked_law": (*_STREET, _not_set("plan.own_path_loss")),
    "street.vehicle_antenna_m": _STREET,
    "street.vehicle_shading": _STREET,
    "street.vehicle_sizes_m": (*_STREET, _SHADING),
    "street.panel_efficiency": _STREET,
    "street.panel_beams": (*_STREET, _NO_LOAD),
    "street.range_m": _STREET,
    "street.reflections": _STREET,
    "street.wall_permittivity": (*_STREET, _REFLECTIONS),
    "street.wall_loss_db": (*_STREET, _REFLECTIONS),
    "trees.files": _STREET,
    "trees.crown_base_m": _TREES,
    "trees.default_height_m": _TREES,
    "trees.default_crown_m": _TREES,
    "trees.loss_factor": _TREES,
    "trees.columns": _TREES,
    "trees.crs": _TREES,
    "trees.length_unit": _TREES,
    "plan.budget": _PLAN,
    "plan.target_share": _PLAN,
    "plan.requirements": _PLAN,
    "plan.meet_requirements": (*_PLAN, _HAS_REQUIREMENTS),
    "plan.task_rate_per_s": _STREET,
    "plan.servers": (*_PLAN, _COUNTS),
    "plan.panels": (*_PLAN, _COUNTS),
    "plan.joint": (*_PLAN, _COUNTS, _CHOOSES),
    "plan.server_price": _PLAN,
    "plan.panel_price": _PLAN,
    "plan.currency": _PLAN,
    "plan.server_capacity": _STREET,
    "plan.spectrum_mhz": _PLAN,
    "plan.existing_servers": _STREET,
    "plan.existing_panels": _STREET,
    "plan.existing_channels": _LOAD,
    "plan.mounts": _PLAN,
    "plan.mounts_decimal_mark": _LISTED_MOUNTS,
    "plan.mount_columns": _LISTED_MOUNTS,
    "plan.mount_filter": _LISTED_MOUNTS,
    "plan.mount_crs": _LISTED_MOUNTS,
    "plan.mount_height_unit": _LISTED_MOUNTS,
    "plan.mount_height_m": _LISTED_MOUNTS,
    "plan.area": _STREET,
    "plan.mount_spacing_m": _GENERATED_MOUNTS,
    "plan.bearing_step_deg": _PLAN,
    "plan.pole_heights_m": _GENERATED_MOUNTS,
    "plan.facade_heights_m": _GENERATED_MOUNTS,
    "plan.tilts_deg": _PLAN,
    "plan.gap": (*_PLAN, _CHOOSES),
    "plan.time_limit_s": (*_PLAN, _CHOOSES),
    "plan.frontier": (*_PLAN, _CHOOSES),
    "plan.own_path_loss": _STREET,
    # These describe the inputs, and are right for every command.
    "origin.name": (),
    "origin.map_credit": (),
    "origin.made_up_traffic": (),
    "origin.traffic_counts": (),
    "origin.traffic_counts_met": (),
}

# Pairs of keys with the same purpose. Where only one has an effect, the warning names it.
_SAME_PURPOSE = (
    ("servers.count", "plan.servers"),
    ("servers.capacity", "plan.server_capacity"),
    ("servers.height_m", "plan.pole_heights_m"),
    ("servers.positions", "plan.existing_servers"),
    ("servers.positions_lonlat", "plan.existing_servers"),
    ("radio.environment", "street.environment"),
    ("radio.vehicle_antenna_m", "street.vehicle_antenna_m"),
    ("ris.height_m", "plan.pole_heights_m"),
    ("ris.tilt_deg", "plan.tilts_deg"),
    ("ris.element_gain", "street.panel_efficiency"),
    ("ris.phases", "street.panel_beams"),
    ("search.at", "plan.existing_panels"),
    ("search.gap", "plan.gap"),
    ("search.time_limit_s", "plan.time_limit_s"),
    ("sampling.instances", "live.duration_s"),
    ("live.task_rate_per_s", "plan.task_rate_per_s"),
    ("traffic.step_s", "live.step_s"),
    ("traffic.arrival_rate_per_s", "traffic.scale"),
)


def value_of(scenario: Scenario, key: str) -> Any:
    return reduce(getattr, key.split("."), scenario)


def why_unused(key: str, use: Use) -> str | None:
    """None if the key has an effect."""
    return next((each.otherwise for each in CONDITIONS.get(key, ()) if not each.holds(use)), None)


def warn_of_unused_keys(
    scenario: Scenario, command: Command, observer: Observer, *, any_search: bool = False
) -> None:
    """Give the scenario as the user gave it, before a run resolves any of its values."""
    for warning in unused_key_warnings([Use(scenario, command, any_search)]):
        observer.warn(warning)


def unused_key_warnings(uses: Sequence[Use], varied: Sequence[str] = ()) -> list[str]:
    """For the keys that the user has changed or `varied`, and that have an effect in no use."""
    groups: dict[tuple[str, str], list[str]] = {}
    defaults, scenario = Scenario(), uses[0].scenario  # The uses differ only in the varied keys.
    earlier = cache(lambda: [inherited(scenario), _stored_scenario(source_file(scenario))])
    for key in all_keys():
        if not all(why_unused(key, use) for use in uses):
            continue
        value = value_of(scenario, key)
        is_changed = value is not None and value != value_of(defaults, key)
        if key in varied or (is_changed and not _set_by_cosim(key, scenario, earlier())):
            reason = why_unused(key, uses[0]) or ""
            groups.setdefault((reason, _instead_of(key, uses[0])), []).append(key)
    return [
        f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect, because {reason}{hint}"
        for (reason, hint), keys in groups.items()
    ]


def _instead_of(key: str, use: Use) -> str:
    others = (one if other == key else other for one, other in _SAME_PURPOSE if key in (one, other))
    return next((f"; see {other}" for other in others if not why_unused(other, use)), "")


def _set_by_cosim(key: str, scenario: Scenario, earlier: list[Scenario | None]) -> bool:
    """Whether the value is from a result, a built-in scenario, a profile or `init --osm`."""
    value = value_of(scenario, key)
    if key in ("plan.servers", "plan.panels") and value == 0:  # as when a stored plan is opened
        return True
    if key.startswith("sampling.") and scenario.origin.map_credit:
        return True
    rejections_db = [profile["interference_rejection_db"] for profile in PROFILES.values()]
    if key == "radio.interference_rejection_db" and value in rejections_db:
        return True
    sources = list(earlier)
    for built_in in _built_in_scenarios():
        same_map = built_in.traffic.built_in == scenario.traffic.built_in
        sources += [built_in] if same_map or not key.startswith("traffic.") else []
    return any(source is not None and value == value_of(source, key) for source in sources)


def _stored_scenario(file: Path | None) -> Scenario | None:
    """The scenario in the file, if that belongs to the folder of a result."""
    if file and file.name == "scenario.yaml" and any(file.with_name(n).exists() for n in _RESULTS):
        with suppress(InputError):  # It may be valid only together with the user's other keys.
            return load_scenario(file)
    return None


@cache
def _built_in_scenarios() -> list[Scenario]:
    return [load_scenario(sumo_scenarios.scenario_file(name)) for name in sumo_scenarios.NAMES]
