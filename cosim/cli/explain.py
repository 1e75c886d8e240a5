"""`cosim explain`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import cosim
from cosim.cli import options as o
from cosim.cli import placement_options as p
from cosim.cli import terminal
from cosim.reports.wording import placement_text


def explain(
    *,
    run_dir: Annotated[Path, Argument(help="The folder of a run or a replay.")],
    instance: Annotated[int | None, Option(metavar="N", help="As in assignments.csv.")] = None,
    vehicle: Annotated[
        str | None, Option(metavar="ID", help="By default the first served.")
    ] = None,
    server: Annotated[
        int | None, Option(metavar="N", help="By default its own or its best.")
    ] = None,
    fixed: p.Fixed,
    json: o.Json = False,
) -> None:
    """Print one link's budget, term by term."""
    with terminal.working() as observer:
        result = cosim.explain(
            run_dir,
            instance=instance,
            vehicle=vehicle,
            server=server,
            at=fixed.placement,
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
