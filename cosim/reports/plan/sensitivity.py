"""What a plan assumes, and what it serves if an assumption is wrong or a server fails."""

from cosim.config.schema import Scenario
from cosim.reports import notes
from cosim.reports.plan import buying, load
from cosim.reports.plan.amounts import Fields, mode_of, serve, share_text
from cosim.reports.wording import Facts, counted, sentence
from cosim.shares import percent, points_between

WORST_LABELS = "Worst case", "Next worst"

_FAILURE = "one_server_fails"  # an accident, where the others are errors in the assumptions
_DOUBLED = "twice_the_load"
# For each entry of `if_wrong`, in the order of the table: what follows "if".
_CASES = {
    _DOUBLED: "the load is twice as high",
    "standard_link_budget": "the radio has 3GPP's link budget",
    "links_3_db_weaker": "every link is 3 dB weaker",
    "blocked_10_db_weaker": "blocked paths are 10 dB weaker",
    "walls_reflect": "walls reflect signals",
    "walls_absorb": "walls reflect nothing",
    "foliage_loss_tripled": "trees cause three times the loss",
    "no_leaves": "trees cause no loss",
    "panels_6_db_worse": "panels are 6 dB weaker",
    "panels_11_db_worse": "panels are 11 dB weaker",
    "panels_turned_5_deg": "every panel is misaligned by 5°",
    "assumed_heights_halved": "the assumed building heights are halved",
    "assumed_heights_doubled": "the assumed building heights are doubled",
    _FAILURE: "the most critical server, number {server}, fails",
}
# The largest part of its share that a plan loses in its worst case, for each verdict.
_VERDICTS = ((0.03, "robust"), (0.10, "fairly robust"), (1.00, "at risk"))
_DOUBTFUL_GAIN = 2 / 3  # If reflections leave less of the panels' gain, that gain is uncertain.


def plan_caveats(result: Fields, scenario: Scenario) -> list[notes.Caveat]:
    caveats = [notes.radio_caveat(scenario), notes.path_loss_caveat(scenario)]
    if mode_of(result) != "score":
        caveats.append(buying.price_note(result))
    caveats.append(traffic_caveat(result, scenario))
    count, assumed = result["buildings"]["count"], result["buildings"]["assumed_height"]
    if not count:
        text = "In a built-up area, the share would be much lower."
        caveats.append(("There are no buildings.", text))
    elif assumed:
        text = (
            f"The map gives no height for {assumed:,} of {counted(count, 'building')}. They are "
            f"assumed to be {scenario.buildings.default_height_m:g} m high."
        )
        caveats.append(("Some building heights are assumed.", text))
    if trees := result.get("trees"):
        text = (
            f"Their loss follows Weissberger's model. The height is assumed for "
            f"{trees['assumed_height']:,} of them, and the crown for {trees['assumed_crown']:,}."
        )
        caveats.append((f"The plan includes {counted(trees['count'], 'tree')}.", text))
    if (weaker := result["if_wrong"].get("panels_11_db_worse")) and result["direct_only"]:
        text = (
            "A measured panel was 11 dB weaker than an ideal one. With that loss, the panels "
            f"would add {_panels_add(weaker, result)} points."
        )
        caveats.append(("Real panels may be weaker.", text))
    return [*caveats, notes.street_model_caveat(scenario)]


def traffic_caveat(result: Fields, scenario: Scenario) -> notes.Caveat:
    if result["origin"]["made_up_traffic"]:
        return notes.made_up_traffic(scenario)
    return (
        f"The plan is fitted to {counted(result['instances'], 'snapshot')} of the given traffic.",
        "If the real traffic is different, for example at other hours, other sites may be better.",
    )


def _cases(result: Fields) -> dict[str, Fields]:
    known = result["if_wrong"] if result["share"] else {}
    return {name: known[name] for name in _CASES if name in known}


def _panels_add(case: Fields, result: Fields) -> str:
    """A case that changes only the panels has no `direct_only` of its own."""
    return points_between(
        (case.get("direct_only") or result["direct_only"])["share"], case["share"]
    )


def case_table(result: Fields) -> tuple[list[str], list[list[str]]]:
    """Its columns and rows. There is no row if no case applies to this plan."""
    cases = _cases(result)
    columns = ["Case", serve(result, "ed").capitalize(), "Change (points)"]
    rows = [["As assumed", share_text(result), ""]]
    for name, case in cases.items():
        change = points_between(result["share"], case["share"], signed=True)
        label = sentence(_CASES[name].format_map(case)).removesuffix(".")
        rows.append([label, share_text(result, case["share"]), change])
    is_known = (
        name.startswith("panels_") or case.get("direct_only") for name, case in cases.items()
    )
    if result["panels"] and result["direct_only"] and all(is_known):
        columns.append("Panels add (points)")
        for row, case in zip(rows, [result, *cases.values()], strict=True):
            row.append(_panels_add(case, result))
    return columns, rows if cases else []


def model_errors(result: Fields) -> list[tuple[str, Fields]]:
    """The cases that lower the share, each after its condition. The worst comes first."""
    skipped = _FAILURE, "panels_6_db_worse"  # The case of 11 dB is of the same kind, and worse.
    cases = [(_CASES[name], case) for name, case in _cases(result).items() if name not in skipped]
    lower = [(condition, case) for condition, case in cases if case["share"] < result["share"]]
    return sorted(lower, key=lambda each: each[1]["share"])


def verdict(result: Fields, scenario: Scenario) -> str:
    """How far the share can be relied on, as a clause. Empty if no case was tried."""
    if load.lacks_spectrum(result, scenario):
        given_mhz = scenario.plan.spectrum_mhz
        return f"the share is at risk, because the plan needs more than {given_mhz:,.10g} MHz"
    if not _cases(result).keys() - {_FAILURE}:
        return ""
    # No cost-effective plan has room for twice its load, so that case would decide every verdict.
    errors = (case for condition, case in model_errors(result) if condition != _CASES[_DOUBLED])
    worst = min([result["share"], *(case["share"] for case in errors)])
    opening = "at this load, the share" if _DOUBLED in _cases(result) else "the share"
    word = next(word for most, word in _VERDICTS if 1 - worst / result["share"] <= most)
    if word != "at risk" and worst < (result.get("target_share") or 0):
        return f"{opening} is {word}, but it can fall below the target"
    return f"{opening} is {word}"


def findings(result: Fields, scenario: Scenario) -> Facts:
    """The sentences behind the verdict, each with a label."""
    cases, found = _cases(result), []
    if load.lacks_spectrum(result, scenario):
        found.append(("Spectrum", load.spectrum_shortage(result, scenario)))
    for label, (condition, case) in zip(WORST_LABELS, model_errors(result), strict=False):
        text = case_text(result, condition, case)
        if case["share"] < (result.get("target_share") or 0):
            text += ", which misses the target"
        found.append((label, sentence(text)))
    if (walls := cases.get("walls_reflect")) and (text := _reflection_text(result, walls)):
        found.append(("Reflections", text))
    if failure := failure_text(result):
        found.append(("Server failure", sentence(failure)))
    return found


def case_text(result: Fields, condition: str, case: Fields) -> str:
    return f"the share falls to {share_text(result, case['share'])} if {condition}"


def _reflection_text(result: Fields, walls: Fields) -> str:
    """Reflections from walls do some of the panels' work. Empty if the panels add nothing."""
    if not result["direct_only"] or not walls.get("direct_only"):
        return ""
    assumed, then = (each["share"] - each["direct_only"]["share"] for each in (result, walls))
    if assumed <= 0:
        return ""
    text = f"If walls reflect signals, the share is {share_text(result, walls['share'])}, and the "
    if then >= assumed or _panels_add(walls, result) == _panels_add(result, result):
        return f"{text}panels still add {_panels_add(walls, result)} points."
    text += (
        f"panels add {_panels_add(walls, result)} points instead of {_panels_add(result, result)}."
    )
    if then < _DOUBTFUL_GAIN * assumed:
        text += f" That is {percent(max(then, 0) / assumed, 0)} of their gain, so it is uncertain."
    return text


def failure_text(result: Fields) -> str:
    """As a clause. Empty if that case was not tried."""
    if not (failure := _cases(result).get(_FAILURE)):
        return ""
    if len(result["servers"]) == 1:
        return f"if the only server fails, no task is {serve(result, 'ed')}"
    share = share_text(result, failure["share"])
    return f"the share is {share} if server {failure['server']}, the most critical one, fails"
