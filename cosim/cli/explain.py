"""`cosim explain`: its options, and a link's budget as tables in the terminal."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import cosim
from cosim.cli import options as o
from cosim.cli import placement_options as p
from cosim.cli import terminal
from cosim.errors import quoted
from cosim.reports.wording import placement_text


def explain(
    *,
    run_dir: Annotated[Path, Argument(help="The folder of a run, a replay or a plan.")],
    instance: Annotated[int | None, Option(metavar="N", help="As in assignments.csv.")] = None,
    vehicle: Annotated[
        str | None, Option(metavar="ID", help="By default, the first that is served.")
    ] = None,
    server: Annotated[
        int | None, Option(metavar="N", help="By default, the vehicle's own, or else its best.")
    ] = None,
    panel: Annotated[
        int | None, Option(metavar="N", help="In a plan: the path by this panel.")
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
            panel=panel,
            at=fixed.placement,
            observer=observer,
        )
    if json:
        terminal.print_json(result)
        return
    if "placement" in result:
        _print_run_link(result)
    else:
        _print_plan_link(result)
    terminal.print_line(result["verdict"])


def _print_run_link(result: dict[str, Any]) -> None:
    los = f"in line of sight with probability {result['server_los_probability']:.4f}"
    terminal.print_facts(
        f"Vehicle {result['vehicle']} to server {result['server']}",
        [
            *_task_facts(result),
            ("RIS", placement_text(result["placement"])),
            ("Server leg", los),
            ("A blocked leg", f"{result['nlos_gain_db']:g} dB"),
        ],
    )
    if result["stays"]:
        _print_terms(result, "SNR in line of sight")
        rows = [
            (*_stay_cells(stay, "u_m", "v_m"), f"{stay['los_probability']:.4f}")
            for stay in result["stays"]
        ]
        terminal.print_table(("Stay at u, v (m)", "ms", "SNR (dB)", "P(LoS)"), rows)


def _print_plan_link(result: dict[str, Any]) -> None:
    obstacles = [
        ("In the way", f"{each['text']}, on the {each['leg']}'s leg")
        for each in result["in_the_way"]
    ]
    terminal.print_facts(
        f"Vehicle {result['vehicle']} to {_path_text(result)}",
        [*_task_facts(result), *(obstacles or [("In the way", "nothing")])],
    )
    if result["stays"]:
        _print_terms(result, "mean SNR")
        if paths := [row for path in result["reflections"] for row in _mirror_path_rows(path)]:
            terminal.print_table(("Reflections, from the vehicle", "m", "dB"), paths)
        rows = [
            (*_stay_cells(stay, "x_m", "y_m"), f"{stay['sigma_db']:g}") for stay in result["stays"]
        ]
        terminal.print_table(("Stay at x, y (m)", "ms", "SNR (dB)", "σ (dB)"), rows)
    chances = [
        (_path_text(path), f"{path['completion_probability']:.4f}")
        for path in result["paths"]
        if round(path["completion_probability"], 4)
    ]
    if chances:
        terminal.print_table(("Paths on which it may finish", "Probability"), chances)


def _path_text(path: dict[str, Any]) -> str:
    way = "directly" if path["panel"] is None else f"by panel {path['panel']}"
    return f"server {path['server']}, {way}"


def _task_facts(result: dict[str, Any]) -> list[tuple[str, str]]:
    facts = [("Instance", f"{result['instance']}, at {result['time_s']:.12g} s")]
    return [*facts, ("Class", result["class"] or "none")] if "class" in result else facts


def _mirror_path_rows(path: dict[str, Any]) -> list[tuple[str, str, str]]:
    """One for each bounce. The first has the whole path's length and gain."""
    first, *later = (
        f"{quoted(each['building'])} at {each['x_m']:.1f}, {each['y_m']:.1f}, "
        f"{each['height_m']:.1f} m up, {each['angle_deg']:.0f}° off the normal"
        for each in path["bounces"]
    )
    gain_db = None if path["loss_db"] is None else -path["loss_db"]
    whole = first, f"{path['length_m']:.1f}", _decibels(gain_db)
    return [whole, *((f"  then {bounce}", "", "") for bounce in later)]


def _decibels(value: float | None) -> str:
    return "-inf" if value is None else f"{value:+.2f}"


def _print_terms(result: dict[str, Any], total: str) -> None:
    rows = [(term["term"], _decibels(term["db"])) for term in result["terms"]]
    rows.append((f"= {total}", _decibels(result["snr_db"])))
    rows.append(("  needed for the upload", _decibels(result["needed_snr_db"])))
    terminal.print_table(("Budget of the longest stay", "dB"), rows)


def _stay_cells(stay: dict[str, Any], first: str, second: str) -> tuple[str, str, str]:
    place = f"{stay[first]:.12g}, {stay[second]:.12g}"
    return place, f"{stay['seconds'] * 1000:.1f}", _decibels(stay["snr_db"])
