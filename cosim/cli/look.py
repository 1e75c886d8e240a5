"""`cosim inspect` and `cosim explain`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.reports.folder import fresh_name
from cosim.reports.wording import placement_text

_TYPES_SHOWN = 8


def inspect(
    source: Annotated[
        Path, Argument(help="A trace, a .sumocfg, a scenario YAML, urban or highway.")
    ],
    set_: o.Set = None,
    net: o.Net = None,
    columns: o.Columns = None,
    vehicle_types: o.VehicleTypes = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The map, as .png, .pdf or .svg; by default one under runs/."),
    ] = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Show what the traffic holds, and where a RIS might stand."""
    from cosim.config.loading import names_a_scenario

    is_scenario = names_a_scenario(source)
    keys = {"traffic.net": net, "trace.file": None if is_scenario else source}
    settings = o.settings_of(set_, columns=columns, vehicle_types=vehicle_types, keys=keys)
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
            f"{vehicles['mean']:.1f} at a time, {vehicles['peak']:,} at the peak",
        ),
        ("Types", ", ".join(types[:_TYPES_SHOWN] + more) or "not recorded"),
        ("Mean speed", f"{result['mean_speed_kmh']:.0f} km/h"),
    ]


def explain(
    run_dir: Annotated[Path, Argument(help="The folder of a run or a replay.")],
    instance: Annotated[int | None, Option(metavar="N", help="As in assignments.csv.")] = None,
    vehicle: Annotated[
        str | None, Option(metavar="ID", help="By default the first served.")
    ] = None,
    server: Annotated[
        int | None, Option(metavar="N", help="By default its own or its best.")
    ] = None,
    at: o.At = None,
    json: o.Json = False,
) -> None:
    """Print one link's budget, term by term."""
    placement = None if at is None else o.numbers("--at", at, "HEIGHT,TILT")
    with terminal.working() as observer:
        result = cosim.explain(
            run_dir,
            instance=instance,
            vehicle=vehicle,
            server=server,
            at=(placement[0], placement[1]) if placement else None,
            observer=observer,
        )
    if json:
        terminal.print_json(result)
        return
    terminal.print_facts(
        f"Vehicle {result['vehicle']} to server {result['server']}",
        [
            ("Instance", f"{result['instance']}, at {result['time_s']:.12g} s"),
            ("RIS", placement_text(result["placement"])),
            (
                "Server leg",
                f"in line of sight with probability {result['server_los_probability']:.4f}",
            ),
            ("A blocked leg", f"{result['nlos_gain_db']:g} dB"),
        ],
    )
    if result["stays"]:
        _print_budget(result)
    terminal.print_line(result["verdict"])


def _print_budget(result: dict[str, Any]) -> None:
    def decibels(value: float | None) -> str:
        return "-inf" if value is None else f"{value:+.2f}"

    rows = [(term["term"], decibels(term["db"])) for term in result["terms"]]
    rows.append(("= SNR in line of sight", decibels(result["snr_db"])))
    rows.append(("  needed for the upload", decibels(result["needed_snr_db"])))
    terminal.print_table(("Budget of the longest stay", "dB"), rows)
    terminal.print_table(
        ("Stay at u, v (m)", "ms", "SNR (dB)", "P(LoS)"),
        [
            (
                f"{stay['u_m']:g}, {stay['v_m']:g}",
                f"{stay['seconds'] * 1000:.1f}",
                decibels(stay["snr_db"]),
                f"{stay['los_probability']:.4f}",
            )
            for stay in result["stays"]
        ],
    )
