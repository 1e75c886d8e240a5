"""A plan's answer in sentences: the headline, the page's opening, and the terminal's facts."""

import re
from collections.abc import Mapping
from typing import Any

from cosim.reports.plan import buying, sensitivity
from cosim.reports.plan.equipment import (
    items_of,
    roles_of,
    servers_and_panels,
    what_to_buy,
    what_to_install,
)
from cosim.reports.wording import Facts, class_facts, clause, counted, served_text, with_interval
from cosim.shares import percent, percent_rest

ITEM_COLUMNS = ("", "Street", "x, y (m)", "Mounting", "Role")

_NOTABLE_SHARE = 0.01  # of the tasks; less stays out of the opening paragraphs


def item_rows(result: Mapping[str, Any]) -> list[tuple[str, ...]]:
    return [
        (item.title, item.fields["street"], item.xy_text, item.mounting, role)
        for item, role in zip(items_of(result), roles_of(result), strict=True)
    ]


def plan_headline(result: Mapping[str, Any]) -> str:
    if not result["assigned"]:
        return "No task can be served"
    share = f"{percent(result['share'])} of the tasks"
    if not buying.is_by_price(result):
        servers, panels = len(result["servers"]), len(result["panels"])
        return f"{servers_and_panels(servers, panels)} serve{'s' * (servers + panels == 1)} {share}"
    if (things := what_to_buy(result)) == "nothing":
        return f"Buy nothing: what exists serves {share}"
    buy = "Panels do not pay here: buy" if buying.panels_do_not_pay(result) else "Buy"
    return f"{buy} {things}, at a cost of {buying.money(result['cost'])}, to serve {share}"


def key_figures(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What to buy, its cost, its share and its distance from the best, each with a legend."""
    mode = buying.mode_of(result)
    if mode == "score" or not result["assigned"]:
        return []
    cost = "is the cost"
    if mode == "budget":
        cost += f", of a budget of {buying.money(result['budget'])}"
    if (prices := result["prices"])["assumed"]:
        cost += f", if a server costs {prices['server']:g} and a panel {prices['panel']:g}"
    served = "of the tasks are served"
    if mode == "target":
        served += f", for a target of {buying.target_text(result)}"
    return [
        (re.sub(r"(?<=\d) ", "\xa0", what_to_buy(result).capitalize()), "to buy"),
        (buying.money(result["cost"]), cost),
        (percent(result["share"]), served),
        buying.distance_in_short(result),
    ]


def plan_summary(result: Mapping[str, Any]) -> list[str]:
    """The paragraphs that open the page."""
    if not result["assigned"]:
        return ["No vehicle has a reliable link to a server with room for its computing task."]
    paths = ", directly or by a reflecting panel" if result["panels"] else ""
    served = (
        f"With that, {percent(result['share'])} of the vehicles' computing tasks have a reliable "
        f"link to a roadside server with room for them{paths}."
    )
    if result["unserved"]["no_room"] >= _NOTABLE_SHARE * result["vehicles"]:
        no_room = _unserved_shares(result)[1]
        served += f" Another {no_room} have a link but find no room: more capacity would help."
    paragraphs = [f"{what_to_install(result)} {served}"]
    worth = buying.panels_or_servers(result).replace(" points", " percentage points", 1)
    paragraphs.insert(0 if buying.panels_do_not_pay(result) else 1, worth)
    if buying.mode_of(result) != "score":
        mounts = counted(result["candidates"]["mounts"], "mount")
        proven = f"Proven, for the {mounts} considered: {buying.bound_text(result)}."
        paragraphs.append(f"{proven} {buying.bound_limits(result)}".strip())
    return paragraphs


def plan_facts(result: Mapping[str, Any]) -> Facts:
    """For the terminal, which has no opening paragraphs, caveats or tables."""
    first, *others = plan_numbers(result)
    chooses, facts = buying.mode_of(result) != "score", [first]
    if chooses and "cost" in result:
        facts.append(("To buy", f"{what_to_buy(result)}, at a cost of {buying.cost_text(result)}"))
    if not chooses:
        facts.append(("Best possible", "nothing was to be chosen, so there is no bound"))
    else:
        facts.append(("Best possible", f"proven: {buying.bound_text(result)}"))
        facts += [("", clause(limits))] if (limits := buying.bound_limits(result)) else []
    if result["assigned"]:
        is_choice = result["panels"] or buying.is_by_price(result)
        label = "Panels or servers" if is_choice else "Buying more"
        worth = label, clause(buying.panels_or_servers(result))
        facts.insert(0 if buying.panels_do_not_pay(result) else len(facts), worth)
    facts += [*class_facts(result), *others, *sensitivity.safety_facts(result)]
    if any("lon_deg" not in server for server in result["servers"]):
        facts.append(("Places", "in the network's metres; with no projection, no plan.geojson"))
    if chooses and "prices" in result:
        facts.append(("Prices", clause(" ".join(buying.price_note(result)))))
    if result["origin"]["made_up_traffic"]:
        facts.append(("Bear in mind", "the traffic is made up, not counted"))
    return facts


def _unserved_shares(result: Mapping[str, Any]) -> list[str]:
    unserved = result["unserved"]
    return percent_rest([unserved["no_link"], unserved["no_room"]], result["vehicles"])


def plan_numbers(result: Mapping[str, Any]) -> Facts:
    tasks, buildings = result["vehicles"], result["buildings"]
    finishing = percent(result["expected_completions"] * result["instances"] / tasks)
    no_link, no_room = _unserved_shares(result)
    no_link += " have no reliable link"
    if in_tunnel := result["unserved"].get("in_tunnel"):
        no_link += f" (among them {counted(in_tunnel, 'task')} in tunnels)"
    facts = [
        ("Served", served_text(result["assigned"], tasks, result["instances"])),
        ("Throughput", with_interval(result, digits=1)),
        ("Finish in time", f"{finishing} of all tasks, since a reliable link may still fail"),
        (
            "Not served",
            f"{no_link}, {no_room} find their servers or panels full",
        ),
    ]
    if unseen := result.get("validation"):
        shares = f"{percent(unseen['share'])} served on {unseen['traffic']}"
        shares += ", which misses the target" * (
            unseen["share"] < (result.get("target_share") or 0)
        )
        if result["panels"]:
            shares += f"; {percent(unseen['direct_only']['share'])} with no panel"
        if "x_m" in result["one_more_server"]:
            shares += f"; {percent(unseen['one_more_server']['share'])} with one more server alone"
        facts.append(("On other traffic", shares))
    heights = f"{buildings['count']:,}"
    if buildings["assumed_height"]:
        heights += f" ({buildings['assumed_height']:,} of assumed height)"
    facts.append(("Buildings", heights))
    if name := result.get("path_loss"):
        facts.append(("Direct path", f"by the function {name}, not by the built-in law"))
    return facts
