"""The points of a sweep, and what makes two of them the same, in this release and every later one.

A point is named by a digest of its keys and of the files that it reads. A key that came after
format 1 counts only where it is not at its default, so adding a key renames no stored point.
"""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from cosim.city.projection import Projection
from cosim.config.effects import Use, unused_key_warnings
from cosim.config.loading import load_scenario, plain_value
from cosim.config.placement_keys import SiteKeys
from cosim.config.schema import FILE_KEYS, Scenario
from cosim.config.writing import flow_text
from cosim.config.yaml_text import key_name
from cosim.errors import InputError, quoted
from cosim.files import require_file
from cosim.instances.layout import row_of_servers_m
from cosim.instances.site import Site
from cosim.instances.surroundings import positions_text
from cosim.limits import MAX_SWEEP_POINTS
from cosim.placement.methods import compared_methods
from cosim.storage.staging import content_digest
from cosim.traffic.input_files import input_files, input_variables
from cosim.traffic.simulation.configuration import SumoConfig
from cosim.traffic.simulation.inputs import seed_of

# Stored points are named by a digest of these, so neither may ever change.
_FORMAT_1_RELEASE = "0.1.0"
_FORMAT_1_KEYS = {
    "traffic": (
        "sumo_config net vehicle_types step_s arrival_rate_per_s speed_kmh "
        "accel_m_per_s2 decel_m_per_s2 road_length_m lanes_per_direction "
        "lane_width_m"
    ),
    "trace": ("file columns coordinates decimal_mark"),
    "sampling": ("instances start_s interval_s"),
    "site": ("x_m y_m lon_deg lat_deg bearing_deg half_length_m depth_m"),
    "road_grid": ("cell_m rule"),
    "servers": ("count capacity height_m distance_m span_m positions positions_lonlat"),
    "radio": (
        "frequency_ghz bandwidth_mhz tx_power_dbm noise_dbm antenna_gain "
        "path_loss_exponent nlos_gain_db environment los_a1 los_a2 "
        "vehicle_antenna_m"
    ),
    "ris": ("phases height_m tilt_deg rows columns element_side_wavelengths element_gain"),
    "task": ("deadline_s completion_probability size_bits workload_gflop compute_tflops"),
    "search": (
        "method solver at height_step_m tilt_step_deg particles max_rounds "
        "stop_spread population generations gap time_limit_s phase_optimizer"
    ),
    "live": ("duration_s arrivals task_rate_per_s"),
}

_FURTHEST_SITE_M = 1000  # Sites that are further apart are on different roads.

Stamp = tuple[int, int]  # size, time of the last change in ns

Methods = tuple[str, ...] | None  # None: the scenario's own
PLAN_METHODS = ("plan",)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def identifying_values(scenario: Scenario) -> dict[str, Any]:
    """The keys of format 1, and of later keys those that are not at their default."""
    values, defaults = scenario.model_dump(), Scenario().model_dump()
    kept = {"seed": values.pop("seed")}
    for name, section in values.items():
        always = _FORMAT_1_KEYS.get(name, "").split()
        own = {k: v for k, v in section.items() if k in always or v != defaults[name][k]}
        kept |= {name: own} if own else {}
    return kept


def point_key(values: dict[str, Any], methods: Methods, inputs: list[Any]) -> str:
    return digest([_FORMAT_1_RELEASE, values, methods, inputs])


def stamp_of(file: Path) -> Stamp:
    status = file.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class Inputs:
    files: tuple[Path, ...] = ()
    stamps: tuple[Stamp, ...] = ()
    contents: tuple[str, ...] = ()  # a digest of each file
    variables: tuple[tuple[str, str], ...] = ()  # of the environment, that a .sumocfg names
    stamped: tuple[Path, ...] = ()  # those that the first release knew a point by

    def check_unchanged(self) -> None:
        for file, stamp, content in zip(self.files, self.stamps, self.contents, strict=False):
            if stamp_of(file) != stamp and content_digest(file) != content:
                raise InputError(f"{file}: changed while the sweep ran; run it again")


class InputReader:
    """Reads each set of files once, however many points share it."""

    def __init__(self) -> None:
        self._known: dict[str, Inputs] = {}

    def inputs_of(self, scenario: Scenario) -> Inputs:
        named = repr([getattr(getattr(scenario, section), name) for section, name in FILE_KEYS])
        if named not in self._known:
            files = tuple(input_files(scenario))
            stamps, contents = tuple(map(stamp_of, files)), tuple(map(content_digest, files))
            variables = tuple(sorted(input_variables(scenario).items()))
            self._known[named] = Inputs(
                files, stamps, contents, variables, _stamped_files(scenario)
            )
        return self._known[named]


def _stamped_files(scenario: Scenario) -> tuple[Path, ...]:
    trace, traffic = scenario.trace, scenario.traffic
    files = [Path(name) for name in (trace.file, traffic.net, traffic.sumo_config) if name]
    if traffic.sumo_config and not trace.file:
        config = SumoConfig(Path(traffic.sumo_config))
        for option in ("net-file", "route-files", "additional-files"):
            files += config.files(option)
    return tuple(file for file in files if file.is_file())


@dataclass(frozen=True)
class Point:
    settings: dict[str, Any]  # the varied keys, without the seed
    scenario: Scenario  # with its seed resolved
    methods: Methods
    inputs: Inputs = field(default_factory=Inputs)

    @cached_property
    def key(self) -> str:
        """Changes with the keys and with the inputs' content, but not with their place or age."""
        values = identifying_values(self.scenario.with_files(lambda _: "a file"))
        return point_key(values, self.methods, [*self.inputs.contents, *self.inputs.variables])

    @cached_property
    def stamped_key(self) -> str:
        """As the first release had it: by the inputs' paths and time stamps."""
        stamps = [stamp_of(file) for file in self.inputs.stamped]
        return point_key(identifying_values(self.scenario), self.methods, stamps)

    @property
    def traffic_key(self) -> str:
        """The same for points that can share one simulation or one reading of a trace."""
        scenario, lon_deg = self.scenario, self.scenario.site.lon_deg
        sections = scenario.model_dump(include={"traffic", "trace", "sampling"})
        zone = None if lon_deg is None else Projection.utm_around(lon_deg).definition
        return digest([sections, zone, None if scenario.trace.file else scenario.seed])

    @property
    def is_plan(self) -> bool:
        return self.methods == PLAN_METHODS

    @property
    def label(self) -> str:
        return settings_text({**self.settings, "seed": self.scenario.seed})


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else flow_text(value)


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value_text(value)}" for key, value in settings.items())


def varied_values(
    vary: Mapping[str, Sequence[Any]], seeds: Sequence[int] | None
) -> dict[str, list[Any]]:
    """Each key's values, with `seed` last if it varies."""
    named = {key_name(key): listed for key, listed in vary.items()}
    if len(named) < len(vary):
        raise InputError(f"a key is varied twice in {quoted(list(vary))}")
    if seeds is not None and "seed" in named:
        raise InputError("give the seeds with --seeds or with --vary seed=..., not both")
    given = {**named, **({} if seeds is None else {"seed": seeds})}
    if not given:
        raise InputError("nothing to sweep; give --vary KEY=V1,V2,... or --seeds N,...")
    for key, listed in given.items():
        if {"/", "\\"} & set(key):
            raise InputError(
                f"{quoted(key)}: a varied key is used as the name of its plot's file, so it "
                "cannot contain a slash"
            )
        if isinstance(listed, str) or not hasattr(listed, "__len__") or not len(listed):
            raise InputError(f"{key}: a sweep needs a list of values, but got {quoted(listed)}")
    if (count := math.prod(map(len, given.values()))) > MAX_SWEEP_POINTS:
        raise InputError(
            f"the sweep has {count:,} points, and the limit is {MAX_SWEEP_POINTS:,}; "
            "list fewer values in --vary or --seeds"
        )
    values = {}
    for key in sorted(given, key=lambda name: name == "seed"):
        values[key] = [plain_value(value) for value in given[key]]
        if len(set(map(repr, values[key]))) < len(values[key]):
            raise InputError(f"{key}: a value is listed twice in {quoted(values[key])}")
    return values


def points_of(
    base: Scenario,
    values: Mapping[str, Sequence[Any]],
    fixed: Mapping[str, Any] = {},
    *,
    compare: bool,
    plan: bool,
) -> list[Point]:
    """One for every combination. All are validated before any is run."""
    points, reader = [], InputReader()
    for chosen in product(*values.values()):
        settings = dict(zip(values, chosen, strict=True))
        scenario = load_scenario(base, {**fixed, **settings})
        if scenario.plan.requirements and values.keys() & {"plan.servers", "plan.panels"}:
            scenario = scenario.replaced("plan", meet_requirements=False)  # as with --servers
        if scenario.trace.file:
            require_file(Path(scenario.trace.file))
        settings.pop("seed", None)
        if "plan.target_share" in settings:  # 80% is 0.8 in the table and on the axis.
            settings["plan.target_share"] = scenario.plan.target_share
        scenario = scenario.model_copy(update={"seed": seed_of(scenario)})
        methods = PLAN_METHODS if plan else compared_methods(scenario) if compare else None
        points.append(Point(settings, scenario, methods, reader.inputs_of(scenario)))
    if plan and all(point.scenario.plan.by_price for point in points):
        for key in values.keys() & {"plan.servers", "plan.panels", "plan.joint"}:
            raise InputError(
                f"{key} changes nothing under a budget or a target, which decides what is bought; "
                "vary plan.budget or plan.target_share instead, or set that key to null"
            )
    return points


def key_warnings(points: Sequence[Point], varied: Sequence[str]) -> list[str]:
    """About the keys that have an effect at no point."""
    if points[0].is_plan:
        return unused_key_warnings([Use(point.scenario, "plan") for point in points], varied)
    uses = [Use(point.scenario, "run", any_search=bool(point.methods)) for point in points]
    warnings = unused_key_warnings(uses, varied)
    if any(key.startswith(("plan.", "street.")) for key in varied):
        warnings.append("the sweep varies a key of a plan; add --plan to make a plan at each point")
    return warnings


def site_warnings(base: Scenario, points: Sequence[Point], same_vehicles: bool) -> list[str]:
    """About what moves together with a varied site."""
    sites = [point.scenario.site for point in points]
    places = {(s.x_m, s.y_m, s.lon_deg, s.lat_deg, s.bearing_deg) for s in sites}
    if points[0].is_plan or len(places) == 1:
        return []
    area = [] if same_vehicles else [_moving_area_warning(base.site, sites)]
    return _moving_row_warnings(base, points) + area


def _moving_row_warnings(base: Scenario, points: Sequence[Point]) -> list[str]:
    """The positions to give are those of the row at the scenario's own site."""
    if all(p.scenario.servers.positions or p.scenario.servers.positions_lonlat for p in points):
        return []
    keys, positions = base.site, "[[X,Y,HEIGHT],...]"
    if keys.x_m is not None and keys.y_m is not None and keys.bearing_deg is not None:
        site = Site(keys.x_m, keys.y_m, keys.bearing_deg, keys.half_length_m, keys.depth_m)
        positions = positions_text(site.to_network_3d(row_of_servers_m(base.servers)))
    return [
        "the row of servers moves with the site; to hold the servers fixed, add "
        f"--set 'servers.positions={positions}'"
    ]


def _moving_area_warning(base: SiteKeys, sites: Sequence[SiteKeys]) -> str:
    advice = "raise site.half_length_m and site.depth_m"
    places = np.array([(each.x_m, each.y_m) for each in (base, *sites)], dtype=float)
    moved_m = np.ceil(np.hypot(*(places - places[0]).T).max())  # NaN for a site in lon/lat
    if 0 < moved_m <= _FURTHEST_SITE_M:
        advice = (
            f"add --set site.half_length_m={base.half_length_m + moved_m:g} "
            f"--set site.depth_m={base.depth_m + moved_m:g}"
        )
    return (
        "the counted road moves with the site, so the points count different vehicles; to "
        f"cover the same road from every site, {advice}, and check the column `vehicles`"
    )
