"""What a buyer asks of a plan: its prices, its optimality bound, and what is worth its cost."""

import math

from cosim.config.plan_keys import DEFAULT_PRICES
from cosim.reports.plan.amounts import (
    EXACT_DIGITS,
    Fields,
    goal_text,
    has_load,
    in_currency,
    is_by_price,
    kept_count,
    mode_of,
    money_at_least,
    new_count,
    requirements_of,
    serve,
    share_text,
    wanted_count,
)
from cosim.reports.plan.equipment import Item, items_of, panel_gain, servers_and_panels
from cosim.reports.wording import counted, listed, sentence
from cosim.shares import percent_at_most, points_at_most, points_between

_STOPPED_EARLY = {
    "work": "The search stopped at its work limit.",
    "time": "The search stopped at its time limit, or was interrupted.",
}
# An item adds almost nothing if it gives less than this part of the plan's share for its cost,
# or if it adds no more than a few of the sampled tasks.
_POOR_VALUE, _FEW_TASKS = 0.02, 2
_MOST_ITEMS_NAMED = 3


def price_note(result: Fields) -> tuple[str, str]:
    """A heading, and what to know about the prices."""
    text, assumed = sentence(_unit_prices(result)), _assumed_prices(result)
    if len(assumed) == 2:
        return (
            "The prices are assumed.",
            f"{text} We know of no public price for a panel. Set your own prices with "
            "plan.server_price and plan.panel_price.",
        )
    if assumed:
        return (
            f"The price of a {assumed[0]} is assumed.",
            f"{text} If you do not intend this ratio, set plan.{assumed[0]}_price too.",
        )
    return "Only the given prices are counted.", f"{text} No other cost is included."


def prices_in_short(result: Fields) -> str:
    text, assumed = _unit_prices(result), _assumed_prices(result)
    if len(assumed) == 1:
        return f"{text} (the {assumed[0]}'s price is assumed)"
    return f"{text} (assumed)" if assumed else text


def _assumed_prices(result: Fields) -> list[str]:
    """The kinds of equipment whose price is still our default."""
    defaults = zip(("server", "panel"), DEFAULT_PRICES, strict=True)
    return [kind for kind, price in defaults if result["prices"][kind] == price]


def _unit_prices(result: Fields) -> str:
    prices = result["prices"]
    server, panel = (in_currency(result, prices[kind]) for kind in ("server", "panel"))
    text = f"a server costs {server} and a panel {panel}"
    if any(
        not item.fields["existing"] and not math.isclose(item.fields["cost"], prices[item.kind])
        for item in items_of(result)
    ):
        text += ", plus the price of its mount"
    return text


def has_bound(result: Fields) -> bool:
    if mode_of(result) == "target":
        return result["cost_bound"] is not None
    if mode_of(result) == "score":
        return False
    if has_load(result):
        return result["share_bound"] is not None and result["share_bound"] < 1
    return mode_of(result) == "staged" or result["overall_bound"] is not None


def bound_in_short(result: Fields) -> tuple[str, str]:
    """The plan's bound as a few words in large type, and their legend."""
    if mode_of(result) == "staged" and len(_stage_gaps(result)) > 1:
        return "No overall bound", "use --joint to get one"
    figure, legend = _bound_in_short(result)
    return figure, legend + _condition(result)


def _bound_in_short(result: Fields) -> tuple[str, str]:
    mode = mode_of(result)
    if mode == "target":
        if _is_cheapest(result):
            return "Optimal", f"no cheaper plan {goal_text(result)}"
        least = in_currency(result, money_at_least(result["cost_bound"]))
        return f"At least {least}", f"is the cost of any plan that {goal_text(result)}"
    rivals = "within this budget" if mode == "budget" else "of this size"
    if has_load(result):
        return f"At most {_share_bound(result)}", f"can be delivered by any plan {rivals}"
    if mode == "staged":
        (gap,) = _stage_gaps(result).values()
    else:
        gap = _gap(result["overall_bound"], result, result)
    if gap:
        return f"Within {points_at_most(gap)} points", f"of the best plan {rivals}"
    return "Optimal", f"no plan {rivals} serves more"


def bound_text(result: Fields) -> str:
    """What is proven, as a clause. The plan must have a bound."""
    return _bound_text(result) + _condition(result)


def _condition(result: Fields) -> str:
    """What else limits the plans that the bound covers."""
    conditions = ["the given equipment is kept"] if result.get("kept") else []
    if mode_of(result) == "budget" and requirements_of(result):
        conditions.append("the requirements must be met")
    return f", if {listed(conditions)}" if conditions else ""


def _bound_text(result: Fields) -> str:
    mode = mode_of(result)
    if mode == "target":
        if _is_cheapest(result):
            return f"no cheaper plan {goal_text(result)}"
        least = in_currency(result, money_at_least(result["cost_bound"]))
        return f"any plan that {goal_text(result)} costs at least {least}"
    if mode == "staged":
        return _stage_bounds(result)
    if mode == "budget":
        rivals = "plan within this budget"
    else:
        adjective = _adjective(result, "server")
        wanted = wanted_count(result, "server"), wanted_count(result, "panel")
        rivals = f"choice of {servers_and_panels(*wanted, adjective)}"
    if has_load(result):
        return f"no {rivals} delivers more than {_share_bound(result)} on average"
    if gap := _gap(result["overall_bound"], result, result):
        return f"another {rivals} would gain at most {points_at_most(gap)} points"
    return f"no other {rivals} serves more"


def bound_limits(result: Fields) -> str:
    """What a reader must know beside the bound, if anything."""
    if has_load(result):
        text = "The bound ignores interference, so even the best plan may not come close to it."
        return f"{text} {_STOPPED_EARLY['time']}" if result["stopped"] == "time" else text
    if mode_of(result) != "staged":
        return _STOPPED_EARLY.get(result["stopped"], "")
    if len(_stage_gaps(result)) == 1:
        return ""
    return (
        "The servers were chosen first and then the panels, so each bound covers one stage. "
        "--joint chooses them together, which can serve much more, and bounds the whole plan."
    )


def _share_bound(result: Fields) -> str:
    """The share is an estimate from random draws, which can lie just above the bound."""
    return percent_at_most(max(result["share_bound"], result["share"]))


def _is_cheapest(result: Fields) -> bool:
    return bool(result["cost_bound"] >= result["cost"] * (1 - 10**-EXACT_DIGITS))


def _gap(bound: float, scored: Fields, result: Fields) -> float:
    """From what is served up to a bound on the throughput, as a share. Tasks are whole numbers."""
    return float((round(bound * result["instances"]) - scored["assigned"]) / result["vehicles"])


def _stage_gaps(result: Fields) -> dict[str, float]:
    """Only of the stages in which something was to be chosen."""
    return {
        kind: _gap(stage["upper_bound"], stage, result)
        for kind, stage in (("server", result["direct_only"]), ("panel", result))
        if wanted_count(result, kind)
    }


def _adjective(result: Fields, kind: str) -> str:
    """For the items that were chosen, where the plan has others too."""
    if result.get("kept"):
        return "more"
    return "" if new_count(result, kind) == len(result[f"{kind}s"]) else "new"


def _stage_bounds(result: Fields) -> str:
    conditions = {
        "server": " without panels" if result["panels"] else "",
        "panel": " with these servers",
    }
    clauses = []
    for kind, gap in _stage_gaps(result).items():
        choice = counted(wanted_count(result, kind), f"{_adjective(result, kind)} {kind}".lstrip())
        if gap:
            gain = f"would gain at most {points_at_most(gap)} points"
            clauses.append(f"another choice of {choice} {gain}{conditions[kind]}")
        else:
            clauses.append(f"no other choice of {choice} serves more{conditions[kind]}")
    return "; ".join(clauses)


def panels_do_not_pay(result: Fields) -> bool:
    """Whether panels were on offer, and the same money does as well without them."""
    if "prices" not in result or mode_of(result) == "score" or not result["share"]:
        return False
    if result["stopped"] == "time" and not new_count(result, "panel"):
        return False  # The search may have stopped before it tried any.
    if not is_by_price(result):
        return bool(wanted_count(result, "panel")) and _is_a_server_better_value(result)
    if not (alone := result["servers_only"]) or not result["candidates"]["panels"]:
        return False
    if not new_count(result, "panel"):
        return bool(new_count(result, "server"))
    if mode_of(result) == "target":
        return bool(alone["cost"] <= result["cost"])
    return bool((alone["share"], -alone["cost"]) >= (result["share"], -result["cost"]))


def _is_a_server_better_value(result: Fields) -> bool:
    """By the share that each adds for its cost, to the plan's servers alone."""
    if not new_count(result, "panel"):
        return True
    if not (rival := result["one_more_server"]) or not result["direct_only"]:
        return False
    alone, panels_cost = result["direct_only"]["share"], _cost_of_panels(result)
    by_server, by_panels = rival["share"] - alone, result["share"] - alone
    return bool(by_server * panels_cost > by_panels * (rival["cost"] or 0))


def _cost_of_panels(result: Fields) -> float:
    return float(sum(panel["cost"] for panel in result["panels"]))


def value_of_panels(result: Fields) -> list[str]:
    """Sentences on what the panels are worth. The first is the conclusion. There may be none."""
    if is_by_price(result) and kept_count(result, "panel"):
        return []  # No plan without panels was searched for.
    if is_by_price(result):
        if kept_count(result, "panel"):  # They must stay, so there is no plan without panels.
            return []
        return [*_against_servers_only(result), *_break_even(result)]
    sentences = _against_one_more_server(result)
    if not panels_do_not_pay(result):
        return sentences
    if not new_count(result, "panel"):
        return ["Panels are not cost-effective: no new panel was found that helps.", *sentences]
    return ["Panels are not cost-effective: a server adds more for its cost.", *sentences]


def _against_servers_only(result: Fields) -> list[str]:
    alone, has_target = result["servers_only"], mode_of(result) == "target"
    if not new_count(result, "panel"):
        if not panels_do_not_pay(result):
            return []
        aim = "costs less" if has_target else f"{serve(result, 's')} more"
        return [f"Panels are not cost-effective: no plan with them was found that {aim}."]
    if not alone:
        if not has_target or result["stopped"] == "time":
            return []
        return [f"No plan without panels was found that {goal_text(result)}."]
    if has_target or alone["share"] == result["share"]:
        servers = counted(alone["servers"], "server")
        rival = f"it takes {servers} and costs {in_currency(result, alone['cost'])}"
    else:
        rival = f"this budget {serve(result, 's')} {share_text(result, alone['share'])}"
    verdict = "not cost-effective" if panels_do_not_pay(result) else "cost-effective"
    if result["panel_break_even_price"] == 0 and not panels_do_not_pay(result):
        is_free = not result["prices"]["panel"]
        verdict = "useful only because they are free" if is_free else "used at this price"
    return [f"Panels are {verdict}: without them, {rival}."]


def _break_even(result: Fields) -> list[str]:
    """The price is an estimate from the plans that were found. It is left out where this plan
    itself shows that the estimate is on the wrong side of the price that was given.
    """
    price, given = result["panel_break_even_price"], result["prices"]["panel"]
    if price is None:
        return []
    limit, yours = _rounded(price), f"(yours: {in_currency(result, given)})"
    about = f"about {in_currency(result, limit)} each"
    if panels_do_not_pay(result):
        if not price:
            return ["No price above 0 was found at which they would be."]
        return [f"They would be cost-effective below {about} {yours}."] if limit <= given else []
    if not (panels := new_count(result, "panel")) or not price or limit < given:
        return []
    if mode_of(result) == "target":  # One panel that saves a server is worth more than the mean.
        own = _rounded(given + (result["servers_only"]["cost"] - result["cost"]) / panels)
        if given <= own < limit:
            return [
                f"This holds up to a price of about {in_currency(result, own)} each {yours}.",
                f"A plan with fewer panels is cost-effective up to {about}.",
            ]
    return [f"This holds up to a price of {about} {yours}."]


def _rounded(price: float) -> float:
    return float(f"{price:.2g}")


def _against_one_more_server(result: Fields) -> list[str]:
    if not result["direct_only"]:
        return []
    alone, rival, sentences = result["direct_only"]["share"], result["one_more_server"], []
    if result["panels"]:
        panels = "The panel adds" if len(result["panels"]) == 1 else "The panels add"
        sentences.append(
            f"{panels} {points_between(alone, result['share'])} points to the "
            f"{share_text(result, alone)} that the servers {serve(result)} alone."
        )
    if not rival:
        return sentences
    if "x_m" not in rival:
        return [*sentences, "No further server was found that would add anything."]
    gain = f"would add {points_between(alone, rival['share'])} points"
    if not result["panels"]:
        return [f"One more server {gain}."]
    if rival.get("cost") is not None and new_count(result, "panel"):
        own, panels_cost = (
            in_currency(result, c) for c in (rival["cost"], _cost_of_panels(result))
        )
        gain += f", and cost {own} instead of {panels_cost}"
    return [*sentences, f"One more server in their place {gain}."]


def rival_shares(result: Fields) -> list[tuple[str, str, bool]]:
    """The choices to compare in a plan of counts: share, name, and whether it is this plan."""
    if is_by_price(result) or not result["share"] or not result["direct_only"]:
        return []
    panels = len(result["panels"])
    rivals = [
        (result["direct_only"], f"{counted(len(result['servers']), 'server')} alone", not panels)
    ]
    if panels:
        rivals.append((result, f"with {counted(panels, 'panel')}", True))
    if "x_m" in (one_more := result["one_more_server"] or {}):
        rivals.append((one_more, f"with one more server{' instead' if panels else ''}", False))
    return [(share_text(result, each["share"]), name, is_plan) for each, name, is_plan in rivals]


def poor_value_text(result: Fields) -> str:
    """A sentence that names the new items which add almost nothing, if there are any."""
    # An item that adds little to the total may be there for one street, or as a reserve.
    has_other_aims = len(requirements_of(result)) > bool(result.get("target_share"))
    if has_other_aims or not result.get("cost"):
        return ""
    few = 0 if has_load(result) else (_FEW_TASKS + 0.5) / result["vehicles"]
    least_per_cost = _POOR_VALUE * _share_bought(result) / result["cost"]
    poor = [
        (item, gain)
        for item in items_of(result)
        if item.fields["cost"] and (gain := _gain_of(item, result)) is not None
        if gain < max(few, least_per_cost * item.fields["cost"])
    ]
    if not poor:
        return ""
    poor.sort(key=lambda each: (-each[0].fields["cost"], each[1]))
    (item, gain), others = poor[0], [each.title.lower() for each, _ in poor[1:]]
    adds = f"less than {points_at_most(max(gain, 0) + 1e-6)} points"
    if not has_load(result):
        adds = (
            f"only {round(gain * result['vehicles']):,} of the {result['vehicles']:,} sampled tasks"
        )
    text = f"{item.title} adds {adds}, at a cost of {in_currency(result, item.fields['cost'])}."
    if len(others) > _MOST_ITEMS_NAMED:
        others = [counted(len(others), "other item")]
    if others:
        text += f" The gain is also small for {listed(others)}."
    if mode_of(result) == "target":
        text += " A slightly lower target would cost less."
    return text


def _share_bought(result: Fields) -> float:
    """What the plan adds to the existing servers."""
    curve = (result["curve"] or {}).get("servers")
    return float(result["share"] - (curve[0]["share"] if curve else 0))


def _gain_of(item: Item, result: Fields) -> float | None:
    """The share that is lost without this item. A server's panels are lost with it."""
    if item.kind == "panel":
        return panel_gain(item.fields, result)
    without = item.fields.get("share_without")
    return None if without is None else float(result["share"] - without)
