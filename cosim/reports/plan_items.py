"""What to install where, in words."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from cosim.reports.wording import counted

ITEM_COLUMNS = ("", "Street", "x, y (m)", "Mounting", "Role")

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
            text += f", facing {bearing_deg:.0f}° ({_COMPASS[round(bearing_deg / 45) % 8]})"
            if tilt_deg:
                text += f", tilted {abs(tilt_deg):g}° {'down' if tilt_deg > 0 else 'up'}"
        return text

    def role(self, result: Mapping[str, Any]) -> str:
        fields, tasks = self.fields, result["vehicles"]
        if self.kind == "server":
            most = fields["capacity_needed"]
            return f"takes {fields['assigned'] / tasks:.1%} of all tasks, up to {most:,} at once"
        added = points(fields["adds"] * result["instances"] / tasks, digits=2)
        return f"feeds server {fields['server']} and adds {added}"


def points(share: float, digits: int = 1) -> str:
    """A difference of shares, in percentage points. A small one does not read as none."""
    return f"{100 * share:.{digits if abs(share) >= 0.001 or not share else 2}f} points"


def items_of(result: Mapping[str, Any]) -> list[Item]:
    return [
        Item(kind, number, fields)
        for kind in ("server", "panel")
        for number, fields in enumerate(result[f"{kind}s"])
    ]


def item_rows(result: Mapping[str, Any]) -> list[tuple[str, ...]]:
    return [
        (item.title, item.fields["street"], item.xy_text, item.mounting, item.role(result))
        for item in items_of(result)
    ]


def what_to_install(result: Mapping[str, Any]) -> str:
    new, kept = [], []
    for kind in ("server", "panel"):
        own = result[f"{kind}s"]
        if added := [fields for fields in own if not fields["existing"]]:
            new.append(f"{counted(len(added), kind)} {_where(added)}")
        if len(own) > len(added):
            kept.append(counted(len(own) - len(added), f"existing {kind}"))
    if not new:
        return f"Nothing is added to the {_listed(kept)}."
    beside = f"Beside the {_listed(kept)}, install" if kept else "Install"
    return f"{beside} {', and '.join(new)}, as the map shows."


def _where(added: Sequence[Mapping[str, Any]]) -> str:
    streets = list(dict.fromkeys(fields["street"] for fields in added))
    if any(streets) and len(streets) <= _MOST_STREETS_NAMED:
        return f"at {_listed([street or 'an unnamed street' for street in streets])}"
    mounts = Counter(_MOUNTS[fields["mount"]] for fields in added)
    if len(mounts) == 1 < len(added):
        return f"on {next(iter(mounts))}s"
    return f"on {_listed([counted(count, mount) for mount, count in mounts.items()])}"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
