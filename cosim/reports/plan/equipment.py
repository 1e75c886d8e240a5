"""A plan's servers and panels in words: what to install, where, and what each one does."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from cosim.reports.wording import counted, listed
from cosim.shares import percent_parts

_MOUNTS = {"pole": "pole", "facade": "facade", "listed": "listed mount"}
_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)
_NOTABLE_TURN_DEG = 1  # between true north and the network's +y
_MOST_STREETS_NAMED = 5  # in the opening sentence


class Item(NamedTuple):
    """A server or a panel. `fields` are its own in the result."""

    kind: str
    number: int
    fields: Mapping[str, Any]

    @property
    def id(self) -> str:
        return f"{self.kind}-{self.number}"

    @property
    def title(self) -> str:
        return f"{self.kind.title()} {self.number}"

    @property
    def xy_text(self) -> str:
        return f"{self.fields['x_m']:.1f}, {self.fields['y_m']:.1f}"

    @property
    def mounting(self) -> str:
        fields = self.fields
        mount = "(exists already)" if fields["existing"] else f"on a {_MOUNTS[fields['mount']]}"
        text = f"{fields['height_m']:g} m up {mount}"
        if fields["name"]:
            text += f" ({fields['name']})"
        if self.kind == "panel":
            bearing_deg, tilt_deg = fields["bearing_deg"] % 360, fields["tilt_deg"]
            true_deg = fields.get("true_bearing_deg", bearing_deg)
            compass = _COMPASS[round(true_deg / 45) % 8]
            if abs((true_deg - bearing_deg + 180) % 360 - 180) >= _NOTABLE_TURN_DEG:
                compass += f", {round(true_deg) % 360}° from true north"
            text += f", facing {bearing_deg:.0f}° ({compass})"
            if tilt_deg:
                text += f", tilted {abs(tilt_deg):g}° {'down' if tilt_deg > 0 else 'up'}"
        return text


def items_of(result: Mapping[str, Any]) -> list[Item]:
    return [
        Item(kind, number, fields)
        for kind in ("server", "panel")
        for number, fields in enumerate(result[f"{kind}s"])
    ]


def roles_of(result: Mapping[str, Any]) -> list[str]:
    """What each item does. The servers' shares add up to the plan's."""
    servers, tasks = result["servers"], result["vehicles"]
    shares = percent_parts([server["assigned"] for server in servers], tasks)
    roles = [
        f"takes {share} of all tasks, up to {server['capacity_needed']:,} at once"
        for server, share in zip(servers, shares, strict=True)
    ]
    for panel in result["panels"]:
        points = 100 * panel["adds"] * result["instances"] / tasks
        added = "under 0.01" if 0 < points < 0.005 else f"{points:.2f}"
        roles.append(f"feeds server {panel['server']} and adds {added} points")
    return roles


def new_count(result: Mapping[str, Any], kind: str) -> int:
    return sum(not item["existing"] for item in result[f"{kind}s"])


def servers_and_panels(servers: int, panels: int, adjective: str = "") -> str:
    """Such as "2 more servers and 1 more panel", or "nothing"."""
    counts = (servers, f"{adjective} server".lstrip()), (panels, f"{adjective} panel".lstrip())
    return " and ".join(counted(count, noun) for count, noun in counts if count) or "nothing"


def what_to_buy(result: Mapping[str, Any]) -> str:
    adjective = "more" if any(item.fields["existing"] for item in items_of(result)) else ""
    return servers_and_panels(new_count(result, "server"), new_count(result, "panel"), adjective)


def what_to_install(result: Mapping[str, Any]) -> str:
    new, kept = [], []
    for kind in ("server", "panel"):
        own = result[f"{kind}s"]
        if added := [fields for fields in own if not fields["existing"]]:
            new.append(f"{counted(len(added), kind)} {_where(added)}")
        if len(own) > len(added):
            kept.append(counted(len(own) - len(added), f"existing {kind}"))
    if not new:
        return f"Nothing is added to the {listed(kept)}."
    beside = f"Beside the {listed(kept)}, install" if kept else "Install"
    return f"{beside} {', and '.join(new)}, as the map shows."


def _where(added: Sequence[Mapping[str, Any]]) -> str:
    streets = list(dict.fromkeys(fields["street"] for fields in added))
    if any(streets) and len(streets) <= _MOST_STREETS_NAMED:
        return f"at {listed([street or 'an unnamed street' for street in streets])}"
    mounts = Counter(_MOUNTS[fields["mount"]] for fields in added)
    if len(mounts) == 1 < len(added):
        return f"on {next(iter(mounts))}s"
    return f"on {listed([counted(count, mount) for mount, count in mounts.items()])}"
