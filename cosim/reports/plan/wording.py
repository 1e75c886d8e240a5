"""A plan's answer in sentences: the headline, the page's opening, and the terminal's summary."""

import re
import textwrap

from cosim.config.schema import Scenario
from cosim.reports import notes
from cosim.reports.plan import buying, load, sensitivity
from cosim.reports.plan.amounts import (
    Fields,
    has_load,
    in_currency,
    is_by_price,
    mode_of,
    serve,
    share_text,
)
from cosim.reports.plan.equipment import items_of, servers_and_panels, what_to_buy, what_to_install
from cosim.reports.plan.requirements import Verdict, verdicts
from cosim.reports.wording import Facts, clause, counted, listed, sentence, with_interval
from cosim.shares import percent, percent_as_given, percent_rest

SCREEN_LINES, SCREEN_COLUMNS = 24, 100

_NOTABLE_SHARE = 0.01  # of the tasks; a smaller share is not mentioned in the opening paragraphs
_MOST_VERDICTS = 8  # lines in the terminal
_LONGEST_NAME = 30  # characters of a requirement's or a street's name, in the terminal
_MOST_STREETS = 3
# If the summary does not fit on a screen, its rows are left out in this order.
_DISPENSABLE = (
    *(
        "Sites",
        "Next worst",
        "Latency",
        "Classes",
        "Not served",
        "Busiest server",
        "Server failure",
        "Panels",
    ),
    *("Next server", "Traffic", "Bound", "Prices", "Worst case", "Lost"),
)


def plan_headline(result: Fields, scenario: Scenario) -> str:
    if not result["share"]:
        return f"No task can be {serve(result, 'ed')}"
    share = f"{share_text(result)} of the tasks"
    if not is_by_price(result):
        servers, panels = len(result["servers"]), len(result["panels"])
        verb = serve(result, "s" if servers + panels == 1 else "")
        text = f"{servers_and_panels(servers, panels)} {verb} {share}"
    elif (things := what_to_buy(result)) == "nothing":
        text = f"Buy nothing: the existing equipment {serve(result, 's')} {share}"
    else:
        cost = in_currency(result, result["cost"])
        text = f"Buy {things}, at a cost of {cost}, to {serve(result)} {share}"
    if has_load(result):
        return f"{text} ({load.load_text(result, scenario)})"
    return f"Coverage plan: {clause(text)}"


def key_figures(result: Fields) -> list[tuple[str, str]]:
    """What to buy, its cost, its share and its distance from the best, each with a legend."""
    mode = mode_of(result)
    if (mode == "score" and not result["cost"]) or not result["share"]:
        return []
    cost = "is the cost"
    if mode == "budget":
        cost += f", of a budget of {in_currency(result, result['budget'])}"
    if (prices := result["prices"])["assumed"]:
        cost += f", if a server costs {prices['server']:g} and a panel {prices['panel']:g}"
    served = f"of the tasks are {serve(result, 'ed')}"
    if result["target_share"]:
        served += f", for a target of {percent_as_given(result['target_share'])}"
    return [
        (re.sub(r"(?<=\d) ", "\xa0", what_to_buy(result).capitalize()), "to buy"),
        (in_currency(result, result["cost"]), cost),
        (share_text(result), served),
        *([buying.bound_in_short(result)] if buying.has_bound(result) else []),
    ]


def plan_summary(result: Fields) -> list[str]:
    """The paragraphs that open the page."""
    if not result["share"]:
        if has_load(result):
            return [f"No task finishes in time. The causes are: {load.losses_text(result)}."]
        return ["No vehicle has a reliable link to a server with free capacity."]
    paragraphs = [f"{what_to_install(result)} {_outcome(result)}"]
    if result.get("validation"):
        paragraphs[0] += f" {sentence(unseen_text(result))}"
    value = " ".join(buying.value_of_panels(result)).replace(" points", " percentage points", 1)
    paragraphs.insert(0 if buying.panels_do_not_pay(result) else 1, value)
    paragraphs.append(buying.poor_value_text(result))
    if buying.has_bound(result):
        mounts = counted(result["candidates"]["mounts"], "mount")
        proven = f"Proven for the {mounts} considered: {buying.bound_text(result)}."
        paragraphs.append(f"{proven} {buying.bound_limits(result)}".strip())
    return [text for text in paragraphs if text]


def _outcome(result: Fields) -> str:
    opening = f"Then {share_text(result)} of the vehicles' computing tasks"
    if has_load(result):
        text = f"{opening} are uploaded and computed before their deadline."
        if rows := load.loss_rows(result):
            text += f" The largest loss, {rows[0][1]} of all tasks, is due to {rows[0][0].lower()}."
        return text
    paths = ", directly or through a reflecting panel" if result["panels"] else ""
    text = f"{opening} have a reliable link to a roadside server with free capacity{paths}."
    if result["unserved"]["no_room"] >= _NOTABLE_SHARE * result["vehicles"]:
        no_room = _unserved_shares(result)[1]
        text += f" Another {no_room} have a link, but only to a server or panel that is full."
    return text


def plan_numbers(result: Fields) -> Facts:
    """The table near the end of the page."""
    if has_load(result):
        facts = load.load_numbers(result)
    else:
        finishing = result["expected_completions"] * result["instances"] / result["vehicles"]
        facts = [
            ("Served", _served_text(result)),
            ("Not served", _unserved_text(result)),
            ("Throughput", with_interval(result, digits=1)),
            (
                "Finish in time",
                f"{share_text(result, finishing)} of all tasks, because a reliable link can fail",
            ),
        ]
    if result.get("validation"):
        facts.append(("Validation", unseen_text(result, with_rivals=True)))
    buildings = result["buildings"]
    heights = f"{buildings['count']:,}"
    if buildings["assumed_height"]:
        heights += f" ({buildings['assumed_height']:,} with an assumed height)"
    return [*facts, ("Buildings", heights), *_own_path_loss(result)]


def _served_text(result: Fields) -> str:
    return (
        f"{share_text(result)}: {result['assigned']:,} of {counted(result['vehicles'], 'task')}, "
        f"one for each vehicle in {counted(result['instances'], 'snapshot')}"
    )


def _unserved_shares(result: Fields) -> list[str]:
    unserved = result["unserved"]
    return percent_rest([unserved["no_link"], unserved["no_room"]], result["vehicles"])


def _unserved_text(result: Fields) -> str:
    unserved, (no_link, no_room), parts = result["unserved"], _unserved_shares(result), []
    if unserved["no_link"]:
        parts.append(f"{no_link} have no reliable link")
    if in_tunnel := unserved.get("in_tunnel"):
        parts[-1] += f" (including {counted(in_tunnel, 'task')} in tunnels)"
    if unserved["no_room"]:
        parts.append(f"{no_room} find their servers or panels full")
    return ", ".join(parts) or "none"


def unseen_text(result: Fields, *, with_rivals: bool = False) -> str:
    """What `--validate` found, as a clause."""
    unseen = result["validation"]
    text = f"the share is {share_text(result, unseen['share'])} on unseen traffic"
    text += f" ({unseen['traffic']})"
    if unseen["share"] < (result.get("target_share") or 0):
        text += ", which misses the target"
    if with_rivals and result["panels"] and (alone := unseen.get("direct_only")):
        text += f"; {share_text(result, alone['share'])} without panels"
    if with_rivals and "x_m" in (result["one_more_server"] or {}) and unseen.get("one_more_server"):
        share = share_text(result, unseen["one_more_server"]["share"])
        text += f"; {share} with one more server and no panels"
    return text


def _own_path_loss(result: Fields) -> Facts:
    name = result.get("path_loss")
    return [("Direct path", f"the loss is given by the function {name}")] if name else []


def verdict_facts(result: Fields) -> Facts:
    """A row for each requirement. Of too many, the missed ones are shown first."""
    rows = verdicts(result)
    if len(rows) <= _MOST_VERDICTS:
        return [(each.word, _verdict_text(each)) for each in rows]
    shown = sorted(rows, key=lambda each: each.is_met)[: _MOST_VERDICTS - 1]
    rest = f"the report and result.json list the other {len(rows) - len(shown)}"
    return [*((each.word, _verdict_text(each)) for each in shown), ("", rest)]


def _verdict_text(verdict: Verdict) -> str:
    text = f"{_shortened(verdict.name)}: {verdict.reached} {verdict.worst_case}".rstrip()
    text += f" (needs {verdict.required})"
    return f"{text}; unseen {verdict.on_unseen}" if verdict.on_unseen else text


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def plan_facts(result: Fields, scenario: Scenario) -> Facts:
    """The summary for the terminal and for a notebook. The page has the details."""
    if has_load(result):
        facts = [row for row in load.load_numbers(result) if row[0] != "No interference"]
    else:
        facts = [
            ("Spectrum", load.assumed_spectrum(result, scenario)),
            ("", f"for shared spectrum, add a load: {load.load_options(scenario)}"),
            ("Served", _served_text(result)),
            ("Not served", _unserved_text(result)),
        ]
    if classes := result.get("classes"):
        shares = (
            f"{_shortened(name)} {'no tasks' if own['share'] is None else percent(own['share'])}"
            for name, own in classes.items()
        )
        facts.append(("Classes", ", ".join(shares)))
    if result.get("validation"):
        facts.append(("Validation", unseen_text(result)))
    facts += _buying_facts(result)
    if verdict := sensitivity.verdict(result, scenario):
        facts.append(("Sensitivity", verdict))
    for label, error in zip(
        sensitivity.WORST_LABELS, sensitivity.model_errors(result), strict=False
    ):
        facts.append((label, sensitivity.case_text(result, *error)))
    if failure := sensitivity.failure_text(result):
        facts.append(("Server failure", failure))
    facts += [("Radio", notes.radio_in_short(scenario)), *_own_path_loss(result)]
    if result["origin"]["made_up_traffic"]:
        facts.append(("Traffic", clause(notes.made_up_traffic(scenario)[0])))
    return facts


def _buying_facts(result: Fields) -> Facts:
    facts = []
    if sites := _sites_text(result):
        facts.append(("Sites", sites))
    if result.get("cost"):
        text = buying.prices_in_short(result)
        if not is_by_price(result):
            text = f"{in_currency(result, result['cost'])} in total; {text}"
        facts.append(("Prices", text))
    if buying.has_bound(result):
        text = f"proven: {buying.bound_text(result)}"
        if mode_of(result) == "staged" and buying.bound_limits(result):
            text += ". Use --joint for a bound on the whole plan"
        facts.append(("Bound", text))
    if result["share"] and (value := buying.value_of_panels(result)):
        is_about_panels = (
            result["panels"] or is_by_price(result) or buying.panels_do_not_pay(result)
        )
        facts.append(("Panels" if is_about_panels else "Next server", clause(" ".join(value[:2]))))
    if poor := buying.poor_value_text(result):
        facts.append(("Poor value", clause(poor)))
    return facts


def _sites_text(result: Fields) -> str:
    new = (item.fields["street"] for item in items_of(result) if not item.fields["existing"])
    streets = [_shortened(street) for street in dict.fromkeys(new) if street]
    if len(streets) > _MOST_STREETS + 1:
        streets[_MOST_STREETS:] = [f"{len(streets) - _MOST_STREETS} other streets"]
    return listed(streets) if streets else ""


def lines_of(facts: Facts) -> int:
    """On a screen, where the labels are indented by two columns and followed by two."""
    width = SCREEN_COLUMNS - 4 - max(len(label) for label, _ in facts)
    return sum(len(textwrap.wrap(text, width, break_on_hyphens=False)) for _, text in facts)


def fitted_to(lines: int, facts: Facts) -> Facts:
    """Without the least important rows, until the rest take at most so many lines of a screen."""
    for dispensable in _DISPENSABLE:
        if lines_of(facts) <= lines:
            break
        facts = [(label, text) for label, text in facts if label != dispensable]
    return facts
