"""Options that several commands share, and their translation into configuration keys."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cosim.errors import InputError, quoted


def _text(flag: str, metavar: str, meaning: str) -> Any:
    return Option(flag, metavar=metavar, help=meaning, show_default=False)


def flag(name: str, meaning: str) -> Any:
    return Option(name, help=meaning)


ScenarioOption = Annotated[
    str | None, _text("--scenario", "NAME|FILE", "urban, highway, a scenario YAML or a .sumocfg.")
]
Trace = Annotated[Path | None, _text("--trace", "FILE", "Use this trace instead of SUMO.")]
Set = Annotated[
    list[str] | None, _text("--set", "KEY=VALUE", "Override a key; the value is YAML. Repeatable.")
]
Site = Annotated[
    str | None,
    _text(
        "--site",
        "X,Y[,BEARING]",
        "Where the RIS stands; with no bearing it faces the nearest road.",
    ),
]
SiteLonLat = Annotated[
    str | None, _text("--site-lonlat", "LON,LAT[,BEARING]", "The same in lon/lat.")
]
Seed = Annotated[int | None, _text("--seed", "N", "Of the traffic and the search.")]
Search = Annotated[
    str | None, _text("--search", "METHOD", "hill-climb (default), grid, genetic or exact.")
]
At = Annotated[str | None, _text("--at", "HEIGHT,TILT", "This placement, in m and °; no search.")]
Solver = Annotated[
    str | None, _text("--solver", "NAME", "lp (default), or matching for large cases.")
]
Net = Annotated[
    Path | None, _text("--net", "FILE", "The trace's network, for lon/lat and streets.")
]
Columns = Annotated[
    str | None, _text("--columns", "ROLE=NAME,...", "A table's own headers, as in time=t,id=car.")
]
VehicleTypes = Annotated[
    str | None, _text("--vehicle-types", "TYPE,...", "Count only these types.")
]
Out = Annotated[Path | None, _text("--out", "DIR", "Folder to write; by default one under runs/.")]
Backend = Annotated[str, _text("--backend", "NAME", "traci (default), or libsumo with no socket.")]
Workers = Annotated[int | None, _text("--workers", "N", "Local processes; by default one a core.")]
Scheduler = Annotated[str | None, _text("--scheduler", "ADDRESS", "Run on this Dask cluster.")]
Overwrite = Annotated[bool, flag("--overwrite", "Replace an earlier output of the same name.")]
Compare = Annotated[bool, flag("--compare", "Run all methods on the same instances.")]
Validate = Annotated[
    bool, flag("--validate", "Score the placement on traffic the search did not see.")
]
SharedPhases = Annotated[
    bool, flag("--shared-phases", "Let an instance's links share one phase vector.")
]
ExportPhases = Annotated[bool, flag("--export-phases", "As --shared-phases, and write phases.npy.")]
Gui = Annotated[bool, flag("--gui", "Show the simulation in sumo-gui.")]
NoReport = Annotated[bool, flag("--no-report", "Write no report.html.")]
Json = Annotated[bool, flag("--json", "Print the result as JSON and nothing else.")]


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


def settings_of(
    assignments: list[str] | None,
    *,
    site: str | None = None,
    site_lonlat: str | None = None,
    at: str | None = None,
    columns: str | None = None,
    vehicle_types: str | None = None,
    keys: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """The keys that `--set` and the other options stand for. `keys` holds the plain ones."""
    settings = {}
    for assignment in assignments or []:
        name, value = split_pair("--set", assignment, "KEY=VALUE")
        settings[name] = yaml_value(f"--set {name}", value)
    settings |= {name: value for name, value in (keys or {}).items() if value is not None}
    if site is not None and site_lonlat is not None:
        raise InputError("give --site or --site-lonlat, not both")
    for option, text, shape, names in (
        ("--site", site, "X,Y[,BEARING]", ("x_m", "y_m")),
        ("--site-lonlat", site_lonlat, "LON,LAT[,BEARING]", ("lon_deg", "lat_deg")),
    ):
        if text is not None:
            first, second, *bearing = numbers(option, text, shape)
            settings |= {f"site.{names[0]}": first, f"site.{names[1]}": second}
            settings["site.bearing_deg"] = (
                bearing[0] if bearing else settings.get("site.bearing_deg")
            )
    if at is not None:
        if (keys or {}).get("search.method"):
            raise InputError(
                "--at scores one placement and --search looks for one; give one of them"
            )
        settings["search.at"] = numbers("--at", at, "HEIGHT,TILT")
    if columns is not None:
        pairs = (split_pair("--columns", pair, "ROLE=NAME,...") for pair in columns.split(","))
        settings["trace.columns"] = dict(pairs)
    if vehicle_types is not None:
        settings["traffic.vehicle_types"] = [name.strip() for name in vehicle_types.split(",")]
    return settings
