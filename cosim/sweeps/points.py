"""The points of a sweep, and what makes two of them the same."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from cosim.city.projection import Projection
from cosim.config.key_case import key_name
from cosim.config.loading import load_scenario, plain_value
from cosim.config.schema import Scenario
from cosim.config.writing import flow_text
from cosim.errors import InputError, quoted
from cosim.files import require_file
from cosim.limits import MAX_SWEEP_POINTS
from cosim.placement.methods import compared_methods
from cosim.sweeps.identity import digest, identifying_values, point_key
from cosim.sweeps.inputs import InputReader, Inputs, stamp_of
from cosim.traffic.simulation.inputs import seed_of

PLAN_METHODS = ("plan",)


@dataclass(frozen=True)
class Point:
    settings: dict[str, Any]  # the varied keys, without the seed
    scenario: Scenario  # with its seed resolved
    methods: tuple[str, ...] | None  # None: the scenario's own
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
    base: Scenario, values: Mapping[str, Sequence[Any]], *, compare: bool, plan: bool
) -> list[Point]:
    """One for every combination. All are validated before any is run."""
    points, reader = [], InputReader()
    for chosen in product(*values.values()):
        settings = dict(zip(values, chosen, strict=True))
        scenario = load_scenario(base, settings)
        if scenario.trace.file:
            require_file(Path(scenario.trace.file))
        settings.pop("seed", None)
        scenario = scenario.model_copy(update={"seed": seed_of(scenario)})
        methods = PLAN_METHODS if plan else compared_methods(scenario) if compare else None
        points.append(Point(settings, scenario, methods, reader.inputs_of(scenario)))
    return points
