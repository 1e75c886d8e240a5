"""Sentences for the fields that only some runs have."""

from collections.abc import Mapping
from typing import Any


def option_facts(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Pairs of a label and a sentence."""
    facts = []
    if result["placement"] and (tolerance := result["search"].get("tolerance")):
        worst = f"{result['worst_throughput']:.3f} tasks per snapshot"
        if result["throughput"]:
            worst += f" ({result['worst_throughput'] / result['throughput']:.1%})"
        off = f"{tolerance[0]:g} m and {tolerance[1]:g}° off"
        facts.append(("At worst", f"{worst} when it is mounted {off}"))
    if safer := result.get("safer_placement"):
        facts.append(
            (
                "Safer to build",
                f"height {safer['height_m']:.12g} m, tilt {safer['tilt_deg']:.12g}° serves "
                f"{safer['throughput']:.3f} tasks per snapshot, and at worst "
                f"{safer['worst_throughput']:.3f} when it is 1 m and 2° off; --tolerance 1,2 "
                "searches for the best such placement",
            )
        )
    if buildings := result.get("buildings"):
        facts.append(("Buildings", _buildings_text(buildings)))
    return facts


def _buildings_text(buildings: Mapping[str, Any]) -> str:
    text = f"{buildings['count']:,} on the map, {buildings['assumed_height']:,} of assumed height"
    if hidden := buildings["hidden_servers"]:
        servers = "server" if len(hidden) == 1 else "servers"
        text += f"; they hide {servers} {', '.join(map(str, hidden))} from the panel"
    return text
