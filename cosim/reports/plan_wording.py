"""A plan's answer in sentences, for the terminal and the report alike."""

import math
from collections.abc import Mapping
from typing import Any

from cosim.reports.plan_items import points, what_to_install
from cosim.reports.wording import Facts, counted, served_text, with_interval

_NOTABLE_SHARE = 0.01  # of the tasks; less stays out of the opening paragraphs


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
