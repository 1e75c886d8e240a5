"""A plan's result in sentences."""

from collections.abc import Mapping
from typing import Any

ITEM_COLUMNS = ("", "x, y (m)", "height", "on", "faces", "role")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _points(share: float) -> str:
    return f"{100 * share:.1f} points"


def plan_headline(result: Mapping[str, Any]) -> str:
    servers = _counted(len(result["servers"]), "server")
    panels = _counted(len(result["panels"]), "panel")
    return f"{servers} and {panels} serve {result['share']:.1%} of the tasks"


def plan_facts(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    direct, unserved, buildings = result["direct_only"], result["unserved"], result["buildings"]
    interval = result["interval_95"]
    spread = f" (95%: {interval[0]:.1f} to {interval[1]:.1f})" if interval else ""
    facts = [
        (
            "Served",
            f"{result['assigned']:,} of {result['vehicles']:,} tasks in "
            f"{_counted(result['instances'], 'snapshot')}, "
            f"{result['throughput']:.1f} at a time{spread}",
        ),
        ("Servers alone", f"{direct['share']:.1%}"),
        ("Panels or a server", _rivals(result)),
        ("Best possible", _bounds(result)),
        ("Unserved", f"{unserved['no_link']:,} have no link, {unserved['no_room']:,} find no room"),
    ]
    if result["panels"]:
        worse = (result["if_wrong"][f"panels_{db}_db_worse"]["share"] for db in (6, 11))
        facts.append(("Worse panels", "{:.1%} if 6 dB worse, {:.1%} if 11 dB".format(*worse)))
    if unseen := result.get("validation"):
        shares = f"{unseen['share']:.1%}, and {unseen['direct_only']['share']:.1%} with no panel"
        facts.append(("Unseen traffic", f"{shares}, on {unseen['traffic']}"))
    facts.append(
        (
            "City",
            f"{_counted(result['candidates']['mounts'], 'mount')}; "
            f"{_counted(buildings['count'], 'building')}, {buildings['assumed_height']:,} with an "
            "assumed height",
        )
    )
    if result["origin"]["made_up_traffic"]:
        facts.append(("Traffic", "made up, not measured"))
    return facts


def _rivals(result: Mapping[str, Any]) -> str:
    alone = result["direct_only"]["share"]
    by_panels, by_server = result["share"] - alone, result["one_more_server"]["share"] - alone
    if not result["panels"]:
        return f"one more server would add {_points(by_server)}"
    verdict = ", so the server is the better buy" if by_server > by_panels else ""
    return (
        f"the panels add {_points(by_panels)}; one more server instead would add "
        f"{_points(by_server)}{verdict}"
    )


def _bounds(result: Mapping[str, Any]) -> str:
    """Only of what was chosen: what exists has no rival."""
    sentences = []
    for noun, stage in (("servers", result["direct_only"]), ("panels", result)):
        if any(not item["existing"] for item in result[noun]):
            more = round((stage["upper_bound"] - stage["throughput"]) * result["instances"])
            beyond = f"over {_counted(more, 'task')} more" if more else "more"
            sentences.append(f"no other {noun} serve {beyond}")
    return f"proven: {'; '.join(sentences)}" if sentences else "nothing was chosen"


def item_rows(result: Mapping[str, Any]) -> list[tuple[str, ...]]:
    def row(kind: str, number: int, item: Mapping[str, Any], *rest: str) -> tuple[str, ...]:
        mount = "exists" if item["existing"] else f"{item['mount']} {item['name']}".strip()
        mount += f", {item['street']}" if item["street"] else ""
        place = f"{item['x_m']:.1f}, {item['y_m']:.1f}", f"{item['height_m']:g} m"
        return (f"{kind} {number}", *place, mount, *rest)

    servers = [
        row(
            "server",
            number,
            item,
            "",
            f"needs room for {_counted(item['capacity_needed'], 'task')}",
        )
        for number, item in enumerate(result["servers"])
    ]
    return servers + [
        row(
            "panel",
            number,
            item,
            f"{item['bearing_deg']:g}°"
            + (f", tilt {item['tilt_deg']:g}°" if item["tilt_deg"] else ""),
            f"feeds server {item['server']}, adds {item['adds']:.2f} tasks at a time",
        )
        for number, item in enumerate(result["panels"])
    ]
