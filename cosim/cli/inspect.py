"""`cosim inspect`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.storage.names import fresh_name

_TYPES_SHOWN = 8


def inspect(
    *,
    source: Annotated[
        Path, Argument(help="A trace, a .sumocfg, a scenario YAML, urban, highway or town.")
    ],
    overrides: o.Overrides,
    form: o.TraceForm,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The map to write: .png, .pdf or .svg. Default: under runs/."),
    ] = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Summarise the traffic, and propose sites for a panel."""
    from cosim.config.loading import names_a_scenario

    is_scenario = names_a_scenario(source)
    settings = overrides.settings(form, keys={"trace.file": None if is_scenario else source})
    scenario = cosim.load_scenario(str(source) if is_scenario else None, settings)
    figure = out or fresh_name(source.name).with_suffix(".png")
    with terminal.working() as observer:
        result = cosim.inspect(scenario, figure=figure, overwrite=overwrite, observer=observer)
    if json:
        terminal.print_json(result)
        return
    terminal.print_facts(f"Traffic of {result['source']}", _traffic_facts(result))
    rows = [
        (f"{number}  {site['option']}", f"{site['mean_vehicles']:.1f}")
        for number, site in enumerate(result["sites"], start=1)
    ]
    terminal.print_table(("Busy roadside sites", "Mean vehicles covered"), rows)
    terminal.print_line(f"Map: {figure}")


def _traffic_facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    (first_s, last_s), vehicles = result["time_s"], result["vehicles"]
    names, digits, unit = (
        (("lon", "lat"), 5, "°") if result["coordinates"] == "lonlat" else ("xy", 0, " m")
    )
    extent = ", ".join(
        f"{name} {low:.{digits}f} to {high:.{digits}f}{unit}"
        for name, (low, high) in zip(names, result["extent"].values(), strict=True)
    )
    types = [f"{name} ({count:,})" for name, count in result["vehicle_types"].items()]
    more = [f"and {len(types) - _TYPES_SHOWN} more"] if len(types) > _TYPES_SHOWN else []
    return [
        ("Time", f"{first_s:.12g} to {last_s:.12g} s, in steps of {result['step_s']:g} s"),
        ("Extent", extent),
        (
            "Vehicles",
            f"{vehicles['seen']:,} seen in {result['snapshots']} snapshots; "
            f"{vehicles['mean']:.1f} on average, {vehicles['peak']:,} at most",
        ),
        ("Types", ", ".join(types[:_TYPES_SHOWN] + more) or "not recorded"),
        ("Mean speed", f"{result['mean_speed_kmh']:.0f} km/h"),
    ]
