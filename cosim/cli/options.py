"""Options that several commands share, and the configuration keys that they stand for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from cosim.cli.groups import Group, given, switch, text_option
from cosim.cli.values import split_pair, yaml_value
from cosim.storage.names import fresh_name

ScenarioName = Annotated[
    str | None,
    text_option("--scenario", "NAME|FILE", "urban, highway, town, a scenario YAML or a .sumocfg."),
]
Trace = Annotated[Path | None, text_option("--trace", "FILE", "Use this trace instead of SUMO.")]
Seed = Annotated[int | None, text_option("--seed", "N", "Of the traffic and the search.")]
Solver = Annotated[
    str | None, text_option("--solver", "NAME", "lp (default), or matching for large cases.")
]
Validate = Annotated[
    bool, switch("--validate", "Score the answer on traffic it was not chosen on.")
]
Backend = Annotated[
    str, text_option("--backend", "NAME", "traci (default), or libsumo with no socket.")
]
Gui = Annotated[bool, switch("--gui", "Show the simulation in sumo-gui.")]
Overwrite = Annotated[bool, switch("--overwrite", "Replace an earlier output of the same name.")]
Json = Annotated[bool, switch("--json", "Print the result as JSON and nothing else.")]


@dataclass(frozen=True)
class Overrides(Group):
    assignments: Annotated[
        list[str] | None,
        text_option("--set", "KEY=VALUE", "Override a key; the value is YAML. Repeatable."),
    ] = None
    vehicle_types: Annotated[
        str | None, text_option("--vehicle-types", "TYPE,...", "Count only these types.")
    ] = None

    def settings(self, *groups: Group, keys: dict[str, Any] | None = None) -> dict[str, Any]:
        """What `--set` says, then what the other options say: `groups`, and the plain `keys`."""
        from cosim.config.key_case import key_name

        pairs = (split_pair("--set", each, "KEY=VALUE") for each in self.assignments or [])
        assigned = {key_name(name): yaml_value(f"--set {name}", value) for name, value in pairs}
        settings = assigned | given(keys or {})
        if self.vehicle_types is not None:
            types = [name.strip() for name in self.vehicle_types.split(",")]
            settings["traffic.vehicle_types"] = types
        for group in groups:
            for name, value in group.keys().items():
                # A null only resets what the scenario's file says.
                settings[name] = assigned.get(name) if value is None else value
        return settings


@dataclass(frozen=True)
class TraceForm(Group):
    net: Annotated[
        Path | None, text_option("--net", "FILE", "The trace's network, for lon/lat and streets.")
    ] = None
    columns: Annotated[
        str | None,
        text_option(
            "--columns", "ROLE=NAME,...", "A table's headers or positions, as in time=t,id=2."
        ),
    ] = None

    def keys(self) -> dict[str, Any]:
        keys = given({"traffic.net": self.net})
        if self.columns is not None:
            pairs = self.columns.split(",")
            keys["trace.columns"] = dict(split_pair("--columns", p, "ROLE=NAME,...") for p in pairs)
        return keys


@dataclass(frozen=True)
class Pool(Group):
    workers: Annotated[
        int | None, text_option("--workers", "N", "Local processes; by default one a core.")
    ] = None
    scheduler: Annotated[
        str | None, text_option("--scheduler", "ADDRESS", "Run on this Dask cluster.")
    ] = None


@dataclass(frozen=True)
class Output(Group):
    out: Annotated[
        Path | None, text_option("--out", "DIR", "Folder to write; by default one under runs/.")
    ] = None
    overwrite: Overwrite = False
    json: Json = False


@dataclass(frozen=True)
class ReportedOutput(Output):
    no_report: Annotated[bool, switch("--no-report", "Write no report.html.")] = False

    def keywords(self, label: str) -> dict[str, Any]:
        """For the Python function. Without `--out`, the folder is named after `label`."""
        out = self.out or fresh_name(label)
        return {"out": out, "overwrite": self.overwrite, "report": not self.no_report}
