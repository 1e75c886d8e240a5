"""A plan's answer in sentences, for the terminal and the report alike.

What to install where, in words.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from cosim.reports.wording import Facts, counted, served_text, with_interval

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

_NOTABLE_SHARE = 0.01  # of the tasks; less stays out of the opening paragraphs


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


def plan_headline(result: Mapping[str, Any]) -> str:
    servers, panels = len(result["servers"]), len(result["panels"])
    if not result["assigned"]:
        return "No task can be served"
    things = counted(servers, "server") + (f" and {counted(panels, 'panel')}" if panels else "")
    return f"{things} serve{'s' * (servers + panels == 1)} {result['share']:.1%} of the tasks"


def plan_summary(result: Mapping[str, Any]) -> list[str]:
    """The paragraphs that open the page."""
    if not result["assigned"]:
        return ["No vehicle has a reliable link to a server with room for its computing task."]
    paths = ", directly or by a reflecting panel" if result["panels"] else ""
    served = (
        f"With that, {result['share']:.1%} of the vehicles' computing tasks have a reliable link "
        f"to a roadside server with room for them{paths}."
    )
    if (no_room := result["unserved"]["no_room"] / result["vehicles"]) >= _NOTABLE_SHARE:
        served += f" Another {no_room:.1%} have a link but find no room: more capacity would help."
    rivals = _rivals(result).replace(" points", " percentage points", 1)
    paragraphs = [f"{what_to_install(result)} {served}", f"{rivals[0].upper()}{rivals[1:]}."]
    if bounds := _bounds(result):
        mounts = counted(result["candidates"]["mounts"], "mount")
        paragraphs.append(f"Proven, for the {mounts} considered: {bounds}.")
    return paragraphs


def rival_shares(result: Mapping[str, Any]) -> list[tuple[str, float, bool]]:
    """The choices to compare: each one's name, its share, and whether it is this plan."""
    panels = len(result["panels"])
    alone = f"{counted(len(result['servers']), 'server')} alone"
    rivals = [(alone, result["direct_only"]["share"], not panels)]
    if panels:
        rivals.append((f"with {counted(panels, 'panel')}", result["share"], True))
    if "x_m" in (one_more := result["one_more_server"]):
        rivals.append(
            (f"with one more server{' instead' * bool(panels)}", one_more["share"], False)
        )
    return rivals


def plan_facts(result: Mapping[str, Any]) -> Facts:
    """For the terminal, which has no opening paragraphs, caveats or tables."""
    first, *others = plan_numbers(result)
    bounds = _bounds(result)
    facts = [
        first,
        ("Panels or a server" if result["panels"] else "Buying more", _rivals(result)),
        ("Best possible", f"proven: {bounds}" if bounds else "nothing was to be chosen"),
        *others,
    ]
    if result["panels"]:
        worse = (result["if_wrong"][f"panels_{db}_db_worse"]["share"] for db in (6, 11))
        facts.append(("With weaker panels", "{:.1%} at 6 dB less, {:.1%} at 11 dB".format(*worse)))
    if any("lon_deg" not in server for server in result["servers"]):
        facts.append(("Places", "in the network's metres; with no projection, no plan.geojson"))
    if result["origin"]["made_up_traffic"]:
        facts.append(("Bear in mind", "the traffic is made up, not counted"))
    return facts


def plan_numbers(result: Mapping[str, Any]) -> Facts:
    tasks, unserved, buildings = result["vehicles"], result["unserved"], result["buildings"]
    finishing = result["expected_completions"] * result["instances"] / tasks
    facts = [
        ("Served", served_text(result["assigned"], tasks, result["instances"])),
        ("Throughput", with_interval(result, digits=1)),
        ("Finish in time", f"{finishing:.1%} of all tasks, since a reliable link may still fail"),
        (
            "Not served",
            f"{unserved['no_link'] / tasks:.1%} have no reliable link, "
            f"{unserved['no_room'] / tasks:.1%} find their servers or panels full",
        ),
    ]
    if unseen := result.get("validation"):
        shares = f"{unseen['share']:.1%} served on {unseen['traffic']}"
        if result["panels"]:
            shares += f"; {unseen['direct_only']['share']:.1%} with no panel"
        if "x_m" in result["one_more_server"]:
            shares += f"; {unseen['one_more_server']['share']:.1%} with one more server alone"
        facts.append(("On other traffic", shares))
    heights = f"{buildings['count']:,}"
    if buildings["assumed_height"]:
        heights += f" ({buildings['assumed_height']:,} of assumed height)"
    return [*facts, ("Buildings", heights)]


def _rivals(result: Mapping[str, Any]) -> str:
    alone, one_more = result["direct_only"]["share"], result["one_more_server"]
    by_panels, by_server = points(result["share"] - alone), points(one_more["share"] - alone)
    if "x_m" not in one_more:
        rival = "no further server was found that would add anything"
    elif not result["panels"]:
        rival = f"one more server would add {by_server}"
    elif by_server == by_panels:
        rival = "one more server instead would add about the same"
    elif one_more["assigned"] > result["assigned"]:
        rival = f"one more server instead would do better, and add {by_server}"
    else:
        rival = f"one more server instead would add {by_server}"
    if not result["panels"]:
        return rival
    panels = "the panel adds" if len(result["panels"]) == 1 else "the panels add"
    return f"{panels} {by_panels} to the {alone:.1%} served without; {rival}"


def _bounds(result: Mapping[str, Any]) -> str:
    """Only of what was to be chosen. The panels' bound holds for the chosen servers."""
    clauses = []
    for noun, stage, condition in (
        ("server", result["direct_only"], " without panels" if result["panels"] else ""),
        ("panel", result, " with these servers"),
    ):
        new = sum(not item["existing"] for item in result[f"{noun}s"])
        if not (wanted := new + result["left_out"][f"{noun}s"]):
            continue
        choice = counted(wanted, noun if new == len(result[f"{noun}s"]) else f"new {noun}")
        if spare := round(stage["upper_bound"] * result["instances"]) - stage["assigned"]:
            most = math.ceil(1e4 * spare / result["vehicles"]) / 100  # up, to stay a bound
            gain = f"would gain at most {most:.2f} points"
            clauses.append(f"another choice of {choice} {gain}{condition}")
        else:
            clauses.append(f"no other choice of {choice} does better{condition}")
    return "; ".join(clauses)
