"""What a buyer asks of a plan: its cost, its distance from the best, and whether panels pay.

A stored plan of format 1 may have no mode, prices or cost, and then nothing is said of money.
"""

import math
from collections.abc import Mapping
from decimal import ROUND_FLOOR, Context, Decimal
from typing import Any

from cosim.reports.plan.equipment import new_count, servers_and_panels
from cosim.reports.wording import counted, sentence
from cosim.shares import percent, points_at_most, points_between

_EXACT_DIGITS = 12  # A sum of prices has rounding errors beyond these.
_PLAIN_MONEY = Decimal("0.0001"), Decimal("1e15")  # Outside these, it gets an exponent.
_CUT_SHORT = {
    "work": "The search stopped after its fixed amount of work.",
    "time": "The search stopped at its time limit.",
}


def money(amount: float) -> str:
    """In the user's own currency, which has no name here: to the cent, or to six digits."""
    exact = Decimal(f"{amount:.{_EXACT_DIGITS}g}")
    return _money_text(Context(max(6, exact.adjusted() + 3)).plus(exact))


def money_at_least(amount: float) -> str:
    """A lower bound, rounded down."""
    return _money_text(Context(4, ROUND_FLOOR).plus(Decimal(f"{amount:.{_EXACT_DIGITS}g}")))


def _money_text(amount: Decimal) -> str:
    if amount and not _PLAIN_MONEY[0] <= amount < _PLAIN_MONEY[1]:
        return f"{amount.normalize():e}".replace("e+", "e")
    text = f"{amount.normalize():,f}"
    return f"{text}0" if amount >= 100 and text[-2] == "." else text


def mode_of(result: Mapping[str, Any]) -> str:
    if "mode" in result:
        return str(result["mode"])
    return "staged" if _wanted(result, "server") or _wanted(result, "panel") else "score"


def is_by_price(result: Mapping[str, Any]) -> bool:
    return mode_of(result) in ("budget", "target")


def _wanted(result: Mapping[str, Any], kind: str) -> int:
    """How many were asked for, in a plan of counts."""
    return int(new_count(result, kind) + result["left_out"][f"{kind}s"])


def target_text(result: Mapping[str, Any]) -> str:
    return f"{(Decimal(repr(result['target_share'])) * 100).normalize():f}%"


def cost_text(result: Mapping[str, Any]) -> str:
    cost = money(result["cost"])
    if mode_of(result) == "budget":
        return f"{cost}, of a budget of {money(result['budget'])}"
    if mode_of(result) == "target":
        return f"{cost}, for a target of {target_text(result)}"
    return cost


def price_note(result: Mapping[str, Any]) -> tuple[str, str]:
    """A heading, and what to know of the prices. A price at its default is ours."""
    from cosim.config.plan_keys import PlanKeys

    prices, defaults = result["prices"], PlanKeys()
    text = f"A server costs {money(prices['server'])} and a panel {money(prices['panel'])}"
    if any(
        not item["existing"] and not math.isclose(item["cost"], prices[kind])
        for kind in ("server", "panel")
        for item in result[f"{kind}s"]
    ):
        text += ", plus its mount's price"
    if prices["assumed"]:
        return (
            "The prices are our assumption.",
            f"{text}; we know no public price of a panel. Give your own, in any currency, as "
            "plan.server_price and plan.panel_price.",
        )
    for kind in ("panel", "server"):
        if prices[kind] == getattr(defaults, f"{kind}_price"):
            return (
                f"A {kind}'s price is our assumption.",
                f"{text}. Unless that is the ratio you mean, set plan.{kind}_price too.",
            )
    return "The prices are yours.", f"{text}. Nothing else is counted."


def _spare_share(bound: float, scored: Mapping[str, Any], result: Mapping[str, Any]) -> float:
    """From what is served up to a bound on the throughput. Tasks are whole."""
    return float((round(bound * result["instances"]) - scored["assigned"]) / result["vehicles"])


def distance_in_short(result: Mapping[str, Any]) -> tuple[str, str]:
    """How far the plan can be from the best: a few words in large type, and their legend."""
    mode = mode_of(result)
    if mode == "target":
        if _is_cheapest(result):
            return "The cheapest", f"no plan reaches {target_text(result)} for less"
        least = money_at_least(result["cost_bound"])
        return f"At least {least}", f"is what any plan for {target_text(result)} costs"
    if mode != "staged":
        spare = _spare_share(result["overall_bound"], result, result)
    elif len(spares := _stage_spares(result)) == 1:
        (spare,) = spares.values()
    else:
        return "Not known", "how far it is from the best plan; --joint tells"
    rivals = "for this budget" if mode == "budget" else "with these numbers"
    if spare:
        return f"Within {points_at_most(spare)} points", f"of the best plan {rivals}"
    return "The best", f"no plan {rivals} serves more"


def _is_cheapest(result: Mapping[str, Any]) -> bool:
    return bool(result["cost_bound"] >= result["cost"] * (1 - 10**-_EXACT_DIGITS))


def bound_text(result: Mapping[str, Any]) -> str:
    """What is proven, as a clause. Not for a plan that only scores."""
    mode = mode_of(result)
    if mode == "staged":
        return _stage_bounds(result)
    if mode == "target":
        least = "less" if _is_cheapest(result) else None
        least = least or f"less than {money_at_least(result['cost_bound'])}"
        return f"no plan that reaches {target_text(result)} costs {least}"
    if mode == "budget":
        rivals = f"plan for {money(result['budget'])} or less"
    else:
        adjective = "new" if len(result["servers"]) > new_count(result, "server") else ""
        wanted = _wanted(result, "server"), _wanted(result, "panel")
        rivals = f"choice of {servers_and_panels(*wanted, adjective)}"
    if spare := _spare_share(result["overall_bound"], result, result):
        return f"another {rivals} would gain at most {points_at_most(spare)} points"
    return f"no other {rivals} does better"


def _stage_spares(result: Mapping[str, Any]) -> dict[str, float]:
    """Only of what was to be chosen."""
    return {
        kind: _spare_share(stage["upper_bound"], stage, result)
        for kind, stage in (("server", result["direct_only"]), ("panel", result))
        if _wanted(result, kind)
    }


def _stage_bounds(result: Mapping[str, Any]) -> str:
    conditions = {
        "server": " without panels" * bool(result["panels"]),
        "panel": " with these servers",
    }
    clauses = []
    for kind, spare in _stage_spares(result).items():
        is_all_new = new_count(result, kind) == len(result[f"{kind}s"])
        choice = counted(_wanted(result, kind), kind if is_all_new else f"new {kind}")
        if spare:
            gain = f"would gain at most {points_at_most(spare)} points"
            clauses.append(f"another choice of {choice} {gain}{conditions[kind]}")
        else:
            clauses.append(f"no other choice of {choice} does better{conditions[kind]}")
    return "; ".join(clauses)


def bound_limits(result: Mapping[str, Any]) -> str:
    """What a reader must know beside the bound, if anything."""
    if mode_of(result) != "staged":
        return _CUT_SHORT.get(result["stopped"], "")
    if len(_stage_spares(result)) == 1:
        return (
            "Each bound covers one stage, and this plan has only one. With both servers and panels "
            "to add, --joint chooses them together."
        )
    return (
        "Each bound covers one stage: the servers were chosen first, and then the panels for them. "
        "Chosen together, they may serve much more; --joint does that, and bounds the whole plan."
    )


def panels_do_not_pay(result: Mapping[str, Any]) -> bool:
    """Whether panels were on offer, and the same money does as well without them."""
    if "prices" not in result or mode_of(result) == "score" or not result["assigned"]:
        return False
    if not is_by_price(result):
        return bool(_wanted(result, "panel")) and _is_a_server_better_value(result)
    if not (alone := result["servers_only"]) or not result["candidates"]["panels"]:
        return False
    if not new_count(result, "panel"):
        return bool(new_count(result, "server"))
    if mode_of(result) == "target":
        return bool(alone["cost"] <= result["cost"])
    return bool((alone["assigned"], -alone["cost"]) >= (result["assigned"], -result["cost"]))


def _is_a_server_better_value(result: Mapping[str, Any]) -> bool:
    """By the tasks that each adds for its money, to the plan's servers alone."""
    if not new_count(result, "panel"):
        return True
    rival, alone = result["one_more_server"], result["direct_only"]["assigned"]
    server_cost = rival["cost"] or 0
    panels_cost = sum(panel["cost"] for panel in result["panels"])
    return bool(
        (rival["assigned"] - alone) * panels_cost > (result["assigned"] - alone) * server_cost
    )


def panels_or_servers(result: Mapping[str, Any]) -> str:
    """Whole sentences on what the panels are worth, beginning with the worst news."""
    if not is_by_price(result):
        text = sentence(_one_more_server(result))
        if not panels_do_not_pay(result):
            return text
        if not new_count(result, "panel"):
            return f"Panels do not pay here: no new one would serve another task. {text}"
        return f"Panels do not pay at these prices, as a server adds more for its money. {text}"
    return " ".join(filter(None, [_without_panels(result), _break_even(result)]))


def _without_panels(result: Mapping[str, Any]) -> str:
    alone, by_target = result["servers_only"], mode_of(result) == "target"
    if not alone:  # which only a target can leave
        return f"Panels are needed: no plan without them was found to reach {target_text(result)}."
    if not new_count(result, "panel"):
        if panels_do_not_pay(result):
            aim = "costs less" if by_target else "serves more"
            return f"Panels do not pay at these prices: no plan with them was found that {aim}."
        return "No panel is bought."
    servers, cost = servers_and_panels(alone["servers"], 0), money(alone["cost"])
    if by_target or alone["assigned"] == result["assigned"]:
        aim = f"reaching {target_text(result)}" if by_target else "serving as many"
        rival = f"{aim} takes {servers} and costs {cost}"
        loss = f"{money(alone['cost'] - result['cost'])} more"
    else:
        bought = f"{servers}, and the plan" if alone["servers"] else "no server, and what exists"
        rival = f"the budget buys {bought} serves {percent(alone['share'])}"
        loss = f"{points_between(alone['share'], result['share'])} points less"
    if panels_do_not_pay(result):
        return f"Panels do not pay at these prices: without them, {rival}."
    return f"The panels pay: without them, {rival}, or {loss}."


def _break_even(result: Mapping[str, Any]) -> str:
    if (price := result["panel_break_even_price"]) is None:
        return ""
    if not price:
        return "No price above 0 was found at which they would." * panels_do_not_pay(result)
    about, given = _about(price), f"the plan counts {money(result['prices']['panel'])}"
    if not (panels := new_count(result, "panel")):
        return f"Panels would begin to pay below {about} each; {given}."
    if mode_of(result) == "target":  # The last panel to pay may be worth far more than the mean.
        own = result["prices"]["panel"] + (result["servers_only"]["cost"] - result["cost"]) / panels
        if own < price and _about(own) != about:
            return (
                f"These stop paying at {_about(own)} each, and a plan with fewer at {about}; "
                f"{given}."
            )
    return f"They stop paying at {about} each; {given}."


def _about(price: float) -> str:
    return f"about {money(float(f'{price:.2g}'))}"


def _one_more_server(result: Mapping[str, Any]) -> str:
    alone, one_more = result["direct_only"]["share"], result["one_more_server"]
    by_panels, by_server = (points_between(alone, each["share"]) for each in (result, one_more))
    if "x_m" not in one_more:
        rival = "no further server was found that would add anything"
    elif not result["panels"]:
        rival = f"one more server would add {by_server} points"
    elif by_server == by_panels:
        rival = "one more server instead would add about the same"
    elif one_more["assigned"] > result["assigned"]:
        rival = f"one more server instead would do better, and add {by_server} points"
    else:
        rival = f"one more server instead would add {by_server} points"
    if not result["panels"]:
        return rival
    if one_more.get("cost") is not None:
        theirs = money(sum(panel["cost"] for panel in result["panels"]))
        rival += f", at a cost of {money(one_more['cost'])} against {theirs}"
    panels = "the panel adds" if len(result["panels"]) == 1 else "the panels add"
    return f"{panels} {by_panels} points to the {percent(alone)} served without; {rival}"


def rival_shares(result: Mapping[str, Any]) -> list[tuple[str, str, bool]]:
    """The choices to compare in a plan of counts: share, name, and whether it is this plan."""
    panels = len(result["panels"])
    alone = f"{counted(len(result['servers']), 'server')} alone"
    rivals = [(result["direct_only"], alone, not panels)]
    if panels:
        rivals.append((result, f"with {counted(panels, 'panel')}", True))
    if "x_m" in (one_more := result["one_more_server"]):
        rivals.append((one_more, f"with one more server{' instead' * bool(panels)}", False))
    return [(percent(scored["share"]), name, is_plan) for scored, name, is_plan in rivals]
