"""Options that several commands share, and the configuration keys that they stand for.

A `Group` is a dataclass of options. It is declared once, and any command takes it as one parameter.
"""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cosim.errors import InputError, quoted
from cosim.storage.names import fresh_name

# "kb" and "Mb" are left out, because people write them for both bits and bytes.
_BITS_PER_UNIT = {
    prefix + unit: factor * bits
    for prefix, factor in {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "ki": 2**10, "mi": 2**20}.items()
    for unit, bits in {"bit": 1, "byte": 8}.items()
}


def numbers(option: str, text: str, shape: str) -> list[float]:
    """Comma-separated numbers of a shape such as X,Y[,BEARING]."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    least, most = shape.partition("[")[0].count(",") + 1, shape.count(",") + 1
    if not least <= len(values) <= most or not all(map(math.isfinite, values)):
        raise InputError(f"{option} takes the numbers {shape}, but is {quoted(text)}")
    return values


def split_pair(option: str, text: str, shape: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise InputError(f"{option} takes {shape}, but is {quoted(text)}")
    return name.strip(), value.strip()


def yaml_value(where: str, text: str) -> Any:
    from cosim.config.yaml_text import parse_yaml

    return parse_yaml(text, where, with_lines=False).value


class Group:
    def keys(self) -> dict[str, Any]:
        """The configuration keys that these options set."""
        return {}


def text_option(flag: str, metavar: str, meaning: str) -> Any:
    return Option(flag, metavar=metavar, help=meaning, show_default=False)


def switch(flag: str, meaning: str) -> Any:
    return Option(flag, help=meaning)


def given(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keys.items() if value is not None}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with each group's fields as parameters of their own."""
    flat: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and issubclass(parameter.annotation, Group):
            groups[name] = parameter.annotation
            flat += inspect.signature(parameter.annotation).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def flattened(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    flattened.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return flattened


ScenarioName = Annotated[
    str | None,
    text_option("--scenario", "NAME|FILE", "urban, highway, town, a scenario YAML or a .sumocfg."),
]
Trace = Annotated[Path | None, text_option("--trace", "FILE", "Use this trace instead of SUMO.")]
Seed = Annotated[
    int | None, text_option("--seed", "N", "The random seed of the traffic and the search.")
]
Solver = Annotated[
    str | None,
    text_option("--solver", "NAME", "The assignment solver: lp (default), or the faster matching."),
]
Validate = Annotated[
    bool, switch("--validate", "Also score the answer on traffic that the search did not see.")
]
Backend = Annotated[
    str, text_option("--backend", "NAME", "The interface to SUMO: traci (default) or libsumo.")
]
Gui = Annotated[bool, switch("--gui", "Show the simulation in sumo-gui.")]
Overwrite = Annotated[bool, switch("--overwrite", "Replace an earlier output of the same name.")]
Json = Annotated[bool, switch("--json", "Print the result as JSON and nothing else.")]


@dataclass(frozen=True)
class Overrides(Group):
    assignments: Annotated[
        list[str] | None,
        text_option("--set", "KEY=VALUE", "Set a key to a YAML value. Can be repeated."),
    ] = None
    vehicle_types: Annotated[
        str | None,
        text_option("--vehicle-types", "TYPE,...", "Give tasks only to these vehicle types."),
    ] = None

    def settings(self, *groups: Group, keys: dict[str, Any] | None = None) -> dict[str, Any]:
        """What `--set` says, then what the other options say: `groups`, and the plain `keys`."""
        from cosim.config.yaml_text import key_name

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
        Path | None,
        text_option("--net", "FILE", "The SUMO network on which the trace was recorded."),
    ] = None
    columns: Annotated[
        str | None,
        text_option(
            "--columns",
            "ROLE=NAME,...",
            "The trace's columns by name or number, as in time=t,id=2.",
        ),
    ] = None

    def keys(self) -> dict[str, Any]:
        keys = given({"traffic.net": self.net})
        if self.columns is not None:
            pairs = self.columns.split(",")
            keys["trace.columns"] = dict(split_pair("--columns", p, "ROLE=NAME,...") for p in pairs)
        return keys


def kilobytes(option: str, text: str) -> float:
    """A size with its unit, such as 100kB or 2.5 Mbit."""
    number, unit = re.fullmatch(r"(.*?)\s*([^\W\d]*)", text.strip(), re.DOTALL).groups()  # type: ignore[union-attr]
    bits = _BITS_PER_UNIT.get(unit.replace("B", "byte").lower().removesuffix("s"))
    if bits is None:
        found = f"the unit {quoted(unit)} is unknown or ambiguous" if unit else "it has no unit"
        raise InputError(
            f"{option} is {quoted(text)}, and {found}; write B, kB, MB, KiB or MiB for bytes, or "
            "bit, kbit or Mbit for bits, as in 100kB"
        )
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", number) or not float(number):
        raise InputError(f"{option} takes a positive size such as 1.5MB, but is {quoted(text)}")
    return float(number) * bits / _BITS_PER_UNIT["kbyte"]


@dataclass(frozen=True)
class Load(Group):
    radio: Annotated[
        str | None, text_option("--radio", "PROFILE", "A standard radio: nr-v2x or nr-mmwave.")
    ] = None
    task_rate: Annotated[
        str | None,
        text_option("--task-rate", "RATE", "The tasks that each vehicle sends in a second."),
    ] = None
    task_size: Annotated[
        str | None, text_option("--task-size", "SIZE", "The size of a task, as in 100kB.")
    ] = None

    def keys(self) -> dict[str, Any]:
        size = None if self.task_size is None else kilobytes("--task-size", self.task_size)
        return given(
            {
                "radio.profile": self.radio,
                "plan.task_rate_per_s": self.task_rate,
                "task.size_kbyte": size,
            }
        )


@dataclass(frozen=True)
class Workers(Group):
    workers: Annotated[
        int | None,
        text_option("--workers", "N", "The number of processes (default: one for each core)."),
    ] = None
    scheduler: Annotated[
        str | None, text_option("--scheduler", "ADDRESS", "Run on this Dask cluster.")
    ] = None


@dataclass(frozen=True)
class Output(Group):
    out: Annotated[
        Path | None,
        text_option("--out", "DIR", "The folder to write (default: a new one under runs/)."),
    ] = None
    overwrite: Overwrite = False
    json: Json = False


@dataclass(frozen=True)
class ReportedOutput(Output):
    no_report: Annotated[bool, switch("--no-report", "Do not write the HTML pages.")] = False

    def keywords(self, label: str) -> dict[str, Any]:
        """For the Python function. Without `--out`, the folder is named after `label`."""
        out = self.out or fresh_name(label)
        return {"out": out, "overwrite": self.overwrite, "report": not self.no_report}
