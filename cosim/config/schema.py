"""The scenario: all sections of keys, and the rules between them."""

import math
from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import model_validator

from cosim.config.building_keys import BuildingsKeys
from cosim.config.fields import Number, Section, Whole, key
from cosim.config.live_keys import LiveKeys
from cosim.config.placement_keys import RisKeys, SearchKeys, ServersKeys, SiteKeys
from cosim.config.plan_keys import OriginKeys, PlanKeys
from cosim.config.radio_keys import RadioKeys
from cosim.config.street_keys import StreetKeys
from cosim.config.task_keys import TaskKeys
from cosim.config.traffic_keys import SamplingKeys, TraceKeys, TrafficKeys
from cosim.config.tree_keys import TreesKeys
from cosim.limits import MAX_GRID_POINTS

__all__ = ["DEFAULT_SEED", "FILE_KEYS", "LONG_KEYS", "RoadGridKeys", "Scenario", "TaskKeys"]

DEFAULT_SEED = 1
# The keys that name a file, or a list of files.
FILE_KEYS = (
    ("traffic", "sumo_config"),
    ("traffic", "net"),
    ("trace", "file"),
    ("buildings", "files"),
    ("plan", "mounts"),
    ("trees", "files"),
)
# The keys whose value may be too long for a scenario file. `{file: NAME.json}` stands for the value
# that this JSON object, beside the scenario file, has under the key's dotted name.
LONG_KEYS = (
    ("street", "vehicle_sizes_m"),
    ("plan", "area"),
    ("plan", "existing_servers"),
    ("plan", "existing_panels"),
    ("traffic", "vehicle_types"),
)


class RoadGridKeys(Section):
    """The squares onto which paths are cut."""

    cell_m: Number = key(1, "side of a square", ge=0.01, le=1000)
    rule: Literal["trajectory", "whole-cells"] = key("trajectory", "whole-cells is the paper's")


class Scenario(Section):
    """Every key of a run, validated and read-only. `load_scenario` makes one, or a changed copy.

    Each section is an attribute, and a key's name ends in its unit: `_m`, `_s`, `_deg`, `_dbm`.
    docs/configuration.md lists them, and `model_dump()` gives them as nested dictionaries.

    >>> scenario = cosim.load_scenario("highway")
    >>> scenario.traffic.speed_kmh, scenario.task.deadline_s
    ((80.0, 130.0), 0.1)
    """

    seed: Whole | None = key(None, "null: 1, or a .sumocfg's own", ge=0, le=2**31 - 1)
    traffic: TrafficKeys = TrafficKeys()
    trace: TraceKeys = TraceKeys()
    sampling: SamplingKeys = SamplingKeys()
    site: SiteKeys = SiteKeys()
    road_grid: RoadGridKeys = RoadGridKeys()
    servers: ServersKeys = ServersKeys()
    radio: RadioKeys = RadioKeys()
    ris: RisKeys = RisKeys()
    task: TaskKeys = TaskKeys()
    search: SearchKeys = SearchKeys()
    live: LiveKeys = LiveKeys()
    buildings: BuildingsKeys = BuildingsKeys()
    trees: TreesKeys = TreesKeys()
    street: StreetKeys = StreetKeys()
    plan: PlanKeys = PlanKeys()
    origin: OriginKeys = OriginKeys()

    @model_validator(mode="after")
    def _can_be_searched(self) -> Self:
        ris, search = self.ris, self.search
        steps = (ris.height_m, search.height_step_m), (ris.tilt_deg, search.tilt_step_deg)
        points = math.prod(math.ceil((high - low) / step - 1e-9) + 1 for (low, high), step in steps)
        if points > MAX_GRID_POINTS:
            raise ValueError(
                f"search.height_step_m and search.tilt_step_deg make {points:,} grid points; "
                f"the limit is {MAX_GRID_POINTS:,}"
            )
        if search.method == "exact" and search.at is None and ris.phases != "steered":
            uniform, shared = "the lobes of uniform phases", "shared phases, which a heuristic sets"
            raise ValueError(
                "the exact search needs ris.phases: steered, because its bound does not hold for "
                f"{uniform if ris.phases == 'uniform' else shared}; use --search grid"
            )
        return self

    @model_validator(mode="after")
    def _scales_a_demand(self) -> Self:
        if self.traffic.scale != 1 and self.on_built_in_road:
            raise ValueError(
                "traffic.scale multiplies the demand of a .sumocfg; for built-in traffic, set "
                "traffic.arrival_rate_per_s"
            )
        return self

    @model_validator(mode="after")
    def _uses_existing_channels(self) -> Self:
        count = self.radio.channels
        for server, channel in enumerate(self.plan.existing_channels):
            if channel >= count:
                known = f"they are numbered 0 to {count - 1}" if count > 1 else "its number is 0"
                raise ValueError(
                    f"plan.existing_channels: server {server} is on channel {channel}, which does "
                    f"not exist; radio.channels is {count}, and {known}"
                )
        return self

    @property
    def on_built_in_road(self) -> bool:
        return self.trace.file is None and self.traffic.sumo_config is None

    @property
    def is_for_a_plan(self) -> bool:
        """Whether the keys suggest `cosim plan`. Any scenario can be given to either command."""
        has_plan_keys = self.plan != PlanKeys() or self.radio.matching_profile is not None
        return has_plan_keys or self.traffic.built_in == "town"

    def physics_warnings(self) -> list[str]:
        """About values that make the results of a plan too optimistic."""
        return [*self.radio.physics_warnings(), *self.street.law_warnings(self.radio.frequency_ghz)]

    def with_files(self, change: Callable[[str], str]) -> "Scenario":
        """A copy in which each file name has been changed."""
        scenario = self
        for section, name in FILE_KEYS:
            if (value := getattr(getattr(self, section), name)) is not None:
                changed = change(value) if isinstance(value, str) else list(map(change, value))
                scenario = scenario.replaced(section, **{name: changed})
        return scenario

    def replaced(self, section: str, **values: Any) -> "Scenario":
        """A copy with trusted values in one section."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})
