"""A plan's servers and panels in words: what to install, where, and what each one does."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cosim.reports.plan.amounts import Fields, has_load, new_count, serve
from cosim.reports.wording import counted, listed
from cosim.shares import percent, percent_parts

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
_MOST_STREETS_NAMED = 5  # in the opening sentence


class Item(NamedTuple):
    """A server or a panel. `fields` are its own in the result."""

    kind: str
    number: int
    fields: Fields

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
        text = f"at a height of {fields['height_m']:g} m"
        if fields["mount"]:
            text += f" on a {_MOUNTS.get(fields['mount'], 'mount')}"
        if fields["name"]:
            text += f" ({fields['name']})"
        if self.kind == "panel":
            bearing_deg = fields.get("true_bearing_deg", fields["bearing_deg"])
            compass, tilt_deg = _COMPASS[round(bearing_deg / 45) % 8], fields["tilt_deg"]
            text += f", facing {compass} ({round(bearing_deg) % 360}°)"
            if tilt_deg:
                text += f", tilted {abs(tilt_deg):g}° {'down' if tilt_deg > 0 else 'up'}"
        return text


def items_of(result: Fields) -> list[Item]:
    return [
        Item(kind, number, fields)
        for kind in ("server", "panel")
        for number, fields in enumerate(result[f"{kind}s"])
    ]


def roles_of(result: Fields) -> list[str]:
    """What each item does. The servers' shares add up to the plan's."""
    servers, roles = result["servers"], []
    for server, share in zip(servers, server_shares(result), strict=True):
        role = f"{serve(result, 's')} {share} of all tasks"
        if has_load(result):
            role += f", and is busy {percent(server['busy'], 0)} of the time"
        else:
            role += f", up to {server['capacity_needed']:,} at once"
        roles.append(role)
    for panel in result["panels"]:
        role = f"reflects to server {panel['server']}"
        if (gain := panel_gain(panel, result)) is not None:
            added = "under 0.01" if 0 < gain < 0.00005 else f"{100 * gain:.2f}".replace("-", "−")
            role += f" and adds {added} points"
        roles.append(role)
    return roles


def server_shares(result: Fields) -> list[str]:
    return percent_parts([server["assigned"] for server in result["servers"]], result["vehicles"])


def panel_gain(panel: Fields, result: Fields) -> float | None:
    """The share that is lost without this panel."""
    if panel.get("adds") is None:
        return None
    return float(panel["adds"] * result["instances"] / result["vehicles"])


def servers_and_panels(servers: int, panels: int, adjective: str = "") -> str:
    """Such as "2 more servers and 1 more panel", or "nothing"."""
    counts = (servers, f"{adjective} server".lstrip()), (panels, f"{adjective} panel".lstrip())
    return " and ".join(counted(count, noun) for count, noun in counts if count) or "nothing"


def what_to_buy(result: Fields) -> str:
    adjective = "more" if any(item.fields["existing"] for item in items_of(result)) else ""
    return servers_and_panels(new_count(result, "server"), new_count(result, "panel"), adjective)


def what_to_install(result: Fields) -> str:
    new, kept = [], []
    for kind in ("server", "panel"):
        own = result[f"{kind}s"]
        if added := [fields for fields in own if not fields["existing"]]:
            new.append(f"{counted(len(added), kind)} {_where(added)}")
        if len(own) > len(added):
            kept.append(counted(len(own) - len(added), f"existing {kind}"))
    if not new:
        return f"Nothing is added to the {listed(kept)}."
    opening = f"In addition to the {listed(kept)}, install" if kept else "Install"
    return f"{opening} {', and '.join(new)}."


def _where(added: Sequence[Fields]) -> str:
    streets = list(dict.fromkeys(fields["street"] for fields in added))
    if any(streets) and len(streets) <= _MOST_STREETS_NAMED:
        return f"at {listed([street or 'an unnamed street' for street in streets])}"
    mounts = Counter(_MOUNTS.get(fields["mount"], "mount") for fields in added)
    if len(mounts) == 1 < len(added):
        return f"on {next(iter(mounts))}s"
    return f"on {listed([counted(count, mount) for mount, count in mounts.items()])}"
