"""What a plan rests on, what it serves if that is wrong, and the spectrum that it takes."""

from collections.abc import Mapping
from decimal import ROUND_FLOOR, Context, Decimal
from typing import TYPE_CHECKING, Any

from cosim.reports.notes import MADE_UP_TRAFFIC, STREET_MODEL, Caveat
from cosim.reports.plan import buying
from cosim.reports.wording import Facts, clause, counted
from cosim.shares import percent, points_between

if TYPE_CHECKING:  # The command line imports this, and `--help` needs no schema.
    from cosim.config.schema import Scenario

_FAILURE = "one_server_fails"  # an accident, where the others are errors of the model
# For each entry of `if_wrong`: its row's name, and the same after "if".
_CASES = {
    "walls_reflect": ("Walls reflect, with up to two bounces", "walls reflect"),
    "walls_absorb": ("Walls reflect nothing", "walls reflect nothing"),
    "links_3_db_weaker": ("Every link 3 dB weaker (half the power)", "every link is 3 dB weaker"),
    "panels_6_db_worse": ("Panels 6 dB weaker (a quarter of the power)", "panels are 6 dB weaker"),
    "panels_11_db_worse": (
        "Panels 11 dB weaker (a thirteenth of the power)",
        "panels are 11 dB weaker",
    ),
    "panels_turned_5_deg": ("Every panel turned by 5°, to its worse side", "panels are 5° off"),
    "assumed_heights_halved": (
        "Assumed building heights halved",
        "buildings are half as high as assumed",
    ),
    "assumed_heights_doubled": (
        "Assumed building heights doubled",
        "buildings are twice as high as assumed",
    ),
    _FAILURE: ("Server {server} fails, the worst one to lose", "server {server} fails"),
}
# The most of its served tasks that a plan loses in its worst case, for each verdict.
_VERDICTS = (
    (0.03, "The share served is safe"),
    (0.10, "The share served is fairly safe"),
    (1.00, "The share served is at risk"),
)
_DOUBTFUL_GAIN = 2 / 3  # With less of it left under reflections, the panels' gain is in doubt.


def plan_caveats(result: Mapping[str, Any], scenario: "Scenario") -> list[Caveat]:
    caveats = [] if buying.mode_of(result) == "score" else [buying.price_note(result)]
    caveats += [MADE_UP_TRAFFIC if result["origin"]["made_up_traffic"] else _given_traffic(result)]
    count, assumed = result["buildings"]["count"], result["buildings"]["assumed_height"]
    if not count:
        caveats.append(("There are no buildings.", "In a built-up area, far less would be served."))
    elif assumed:
        text = (
            f"The map gives none for {assumed:,} of {counted(count, 'building')}, which are taken "
            f"to be {scenario.buildings.default_height_m:g} m high."
        )
        caveats.append(("Some heights are assumed.", text))
    if weaker := result["if_wrong"].get("panels_11_db_worse"):
        text = (
            "Measured ones have reflected far less than an ideal one. With a thirteenth of the "
            f"power assumed here, they would add {_panels_add(weaker, result)} points."
        )
        caveats.append(("Real panels may be weaker.", text))
    return [*caveats, *_short_spectrum(result, scenario), STREET_MODEL]


def _short_spectrum(result: Mapping[str, Any], scenario: "Scenario") -> list[Caveat]:
    busiest, given_mhz = _busiest(result), scenario.plan.spectrum_mhz
    if not busiest or busiest[1]["spectrum_mhz"] <= given_mhz:
        return []
    text = (
        f"If every vehicle sends at once, server {busiest[0]} takes "
        f"{_mhz(busiest[1]['spectrum_mhz'])}. With {_mhz(given_mhz)}, each vehicle can send "
        f"{_rate_text(result['sustainable_task_rate_per_s'])}."
    )
    return [("Spectrum is short.", text)]


def _given_traffic(result: Mapping[str, Any]) -> Caveat:
    return (
        "The plan fits the traffic that it was given.",
        f"That is {counted(result['instances'], 'snapshot')}. If those trips were not counted on "
        "the street, or other hours differ, other places may be better.",
    )


def _cases(result: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """In the order in which they are shown."""
    known = result["if_wrong"] if result["assigned"] else {}
    return {name: known[name] for name in _CASES if name in known}


def _panels_add(case: Mapping[str, Any], result: Mapping[str, Any]) -> str:
    """A case that changes only the panels has no `direct_only` of its own."""
    return points_between(case.get("direct_only", result["direct_only"])["share"], case["share"])


def case_table(result: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Its columns and rows. There is no row if no case touches this plan."""
    cases = {_CASES[name][0].format_map(case): case for name, case in _cases(result).items()}
    rows = []
    for text, case in ({"As assumed": result} | cases).items() if cases else ():
        change = points_between(result["share"], case["share"], signed=True) * (case is not result)
        rows.append([text, percent(case["share"]), change, _panels_add(case, result)])
    columns = ["Case", "Served", "Change (points)", "Panels add (points)"]
    kept = len(columns) - (not result["panels"])
    return columns[:kept], [row[:kept] for row in rows]


def safety_verdict(result: Mapping[str, Any]) -> tuple[str, Facts] | None:
    """One sentence on how safe the plan is, and the findings behind it."""
    cases = _cases(result)
    failure = cases.pop(_FAILURE, None)
    if not cases:
        return None
    name, worst = min(cases.items(), key=lambda named: named[1]["assigned"])
    lost = 1 - worst["assigned"] / result["assigned"]
    verdict = next(text for most, text in _VERDICTS if lost <= most)
    findings = [("If the model errs", _worst_text(result, worst, _CASES[name][1]))]
    if walls := cases.get("walls_reflect"):
        findings.append(("If walls reflect", _reflection_text(result, walls)))
        if (left := _gain_left(result, walls)) is not None and left < _DOUBTFUL_GAIN:
            verdict += (
                f", {'and' if verdict == _VERDICTS[-1][1] else 'but'} the panels' gain is in doubt"
            )
    elif (walls := cases.get("walls_absorb")) and walls is not worst:
        findings.append(("If walls absorb", f"It serves {percent(walls['share'])}."))
    if failure:
        findings.append(("If a server fails", _failure_text(result, failure)))
    return f"{verdict}.", findings


def _worst_text(result: Mapping[str, Any], worst: Mapping[str, Any], condition: str) -> str:
    if worst["assigned"] >= result["assigned"]:
        return "None of the errors that we tried lowers the share."
    lost = points_between(worst["share"], result["share"])
    text = f"It serves {percent(worst['share'])}, or {lost} points less, in the worst case "
    text += f"tried: if {condition}."
    if worst["share"] < (result.get("target_share") or 0):
        text += " That misses the target; for a margin, ask for a higher one."
    return text


def _gain_left(result: Mapping[str, Any], case: Mapping[str, Any]) -> float | None:
    """Of the tasks that the panels add, as a share. None if they add none."""
    assumed, then = (each["assigned"] - each["direct_only"]["assigned"] for each in (result, case))
    return then / assumed if assumed else None


def _reflection_text(result: Mapping[str, Any], walls: Mapping[str, Any]) -> str:
    text = f"It serves {percent(walls['share'])}"
    if (left := _gain_left(result, walls)) is None:
        return f"{text}."
    text += f", and the servers alone {percent(walls['direct_only']['share'])}. The panels then add"
    text += f" {_panels_add(walls, result)} points"
    if left >= 1:
        return f"{text}, so all of their gain is left."
    if _panels_add(walls, result) == _panels_add(result, result):
        return f"{text}, so nearly all of their gain is left."
    return f"{text}, not {_panels_add(result, result)}: {percent(left, 0)} of their gain is left."


def _failure_text(result: Mapping[str, Any], failure: Mapping[str, Any]) -> str:
    if len(result["servers"]) == 1:
        return "There is only one, so nothing is served."
    fed = sum(panel["server"] == failure["server"] for panel in result["panels"])
    lost = f"server {failure['server']}" + f" and its {counted(fed, 'panel')}" * bool(fed)
    return f"Without {lost}, the worst to lose, it serves {percent(failure['share'])}."


def safety_facts(result: Mapping[str, Any]) -> Facts:
    """For the terminal."""
    facts = []
    if verdict := safety_verdict(result):
        facts += [("How safe", verdict[0]), *verdict[1]]
    if busiest := _busiest(result):
        text = f"{_mhz(busiest[1]['spectrum_mhz'])} at server {busiest[0]} in the worst case, when "
        text += "every vehicle sends at once"
        if (rate := result["sustainable_task_rate_per_s"]) is not None:
            text += f"; within plan.spectrum_mhz, each can send {_rate_text(rate)}"
        facts.append(("Spectrum", text))
    return [(label, clause(text)) for label, text in facts]


def _busiest(result: Mapping[str, Any]) -> tuple[int, Mapping[str, Any]] | None:
    if not result["assigned"] or "sustainable_task_rate_per_s" not in result:
        return None
    return max(enumerate(result["servers"]), key=lambda numbered: numbered[1]["spectrum_mhz"])


def _mhz(spectrum_mhz: float) -> str:
    return f"{spectrum_mhz:,.10g} MHz"


def _rate_text(rate_per_s: float) -> str:
    """Rounded to the safe side."""
    if not rate_per_s:
        return "no task, as not one link fits"
    if rate_per_s >= 1:
        rate = Context(3, ROUND_FLOOR).plus(Decimal(repr(rate_per_s))).normalize()
        return f"{rate:,f} task{'s' * (rate != 1)} a second"
    period_s = -Context(2, ROUND_FLOOR).minus(Decimal(repr(1 / rate_per_s)))
    return f"one task every {period_s.normalize():,f} s"


def spectrum_paragraphs(result: Mapping[str, Any], scenario: "Scenario") -> list[str]:
    if not (busiest := _busiest(result)):
        return []
    number, server = busiest
    paragraphs = [
        "A snapshot is the worst case, in which every vehicle sends at once. Server "
        f"{number} then takes up to {counted(server['capacity_needed'], 'task')}, which at "
        f"{_mhz(scenario.radio.bandwidth_mhz)} each is {_mhz(server['spectrum_mhz'])} of spectrum."
    ]
    if (rate := result["sustainable_task_rate_per_s"]) is not None:
        text = f"If a server has {_mhz(scenario.plan.spectrum_mhz)}, each vehicle can send "
        text += _rate_text(rate)
        if rate:
            text += ", at random moments, with at most 1% turned away at the busiest server"
        paragraphs.append(f"{text}. The shares on this page take no account of that limit.")
    return paragraphs
